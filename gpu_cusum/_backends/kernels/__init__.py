"""The native and cupy backends share these modules, since they run the same C++ source."""
