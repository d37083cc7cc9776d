// A function whose paths stop early asks for its errors as it goes.
#pragma once

struct Drawer {
    int drawn;
    void (*draw_past)(Drawer& drawer, int step);
};
