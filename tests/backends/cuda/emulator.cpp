// Runs the kernels in kernels.cu on request. It first prints each kernel's signature. A request
// is a line "kernel blocks threads shared", then each argument as a size and its bytes. The answer is
// the bytes of each array again.
#include <map>
#include <string>
#include <tuple>

#include "device_model.h"

// Turns `extern "C" __global__` into nothing, so that the source can be included twice.
#define extern static_assert(true,
#define __global__ );
namespace even {
constexpr int COPY = 0;
#include "kernels.cu"
}
#ifdef TWO_BLOCKS
namespace odd {
constexpr int COPY = 1;
#include "kernels.cu"
}
#else
namespace odd = even;
#endif
#undef extern

// Each array is an allocation of exactly its size, so that AddressSanitizer guards both ends.
std::vector<std::vector<char>> arrays;

template <class T>
std::string type_name() {
    if constexpr (std::is_pointer_v<T>) return type_name<std::remove_pointer_t<T>>() + "*";
    const char* kind = std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u";
    return kind + std::to_string(sizeof(T));
}

template <class T>
T receive() {
    unsigned long long size;
    if (std::fread(&size, 8, 1, stdin) != 1) fail("the request ended early");
    std::vector<char> bytes(size);
    if (std::fread(bytes.data(), 1, size, stdin) != size) fail("the request ended early");
    if constexpr (std::is_pointer_v<T>) return (T)arrays.emplace_back(std::move(bytes)).data();
    else return *(T*)bytes.data();
}

std::map<std::string, std::function<void()>> kernels;

template <class... Arguments>
void offer(const char* name, void (*first)(Arguments...), void (*second)(Arguments...)) {
    std::puts((std::string(name) + ... + (" " + type_name<Arguments>())).c_str());
    kernels[name] = [=] {
        const std::tuple<Arguments...> arguments{receive<Arguments>()...};
        run_grid([&](int copy) { std::apply(copy ? second : first, arguments); });
    };
}

int main() {
#define OFFER(name) offer(#name, even::name, odd::name);
    EACH_KERNEL
    std::printf("block %d\n", even::BLOCK);
    char name[64];
    unsigned bytes;
    while (std::fflush(stdout), std::scanf("%63s %u %u %u%*c", name, &gridDim.x, &blockDim.x, &bytes) == 4) {
        for (auto& shared : dynamic_shared) shared = std::vector<double>(bytes / 8, NAN);
        kernels.at(name)();
        for (const auto& array : arrays) std::fwrite(array.data(), 1, array.size(), stdout);
        arrays.clear();
    }
}
