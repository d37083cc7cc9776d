// What the native backend hands a traced function, besides its arrays.
#pragma once

struct Caller {
    // A function whose paths stop early asks for its errors as it goes.
    int drawn;
    void (*draw_past)(Caller& caller, int step);
    // The interpreter's instructions, and room for a vector for each of them.
    const int* code;
    char* registers;
};
