// The body of the function that runs any other, from the code that gpu_cusum/_tracing/printing.py
// makes. It is built with the package, so it needs no compiler, and it gives the same bits.
enum { HALT, LITERAL, LOOP, NEXT, LEAVE };
constexpr int WORDS = 6;
char* const registers = path.errors.caller->registers;
typedef int __attribute__((may_alias)) Held_int;
typedef Number Held_Number;
typedef Mask __attribute__((may_alias)) Held_Mask;
#define RESULT(Type) (*(Held_##Type*)(registers + word[1] * sizeof(Number)))
#define AS(Type, operand) (*(const Held_##Type*)(registers + word[2 + operand] * sizeof(Number)))

for (const int* word = path.errors.caller->code;; word += WORDS) switch (word[0]) {
    case HALT: return;
    case LITERAL: RESULT(int) = word[2]; break;
    case LOOP: RESULT(int) = 0, word += AS(int, 0) > 0 ? 0 : WORDS * word[3]; break;
    case NEXT: if (++RESULT(int) < AS(int, 0)) word -= WORDS * word[3]; break;
    case LEAVE: if (in_every_lane(AS(Mask, 0))) word += WORDS; break;
    default: __builtin_unreachable();
// The printed lines go here.
}
