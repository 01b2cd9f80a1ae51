/* Measures the instructions and the stack of the test program's calls, which the linker's --wrap sends through here.
 *
 * Under QEMU's -icount, the timer follows the number of instructions. A loop of known length gives their ratio.
 */
#include <stdint.h>
#include <stdio.h>

#include "bandit_controller.h"

#define TIMER_CONTROL (*(volatile uint32_t *)0xE000E010)
#define TIMER_RELOAD (*(volatile uint32_t *)0xE000E014)
#define TIMER (*(volatile uint32_t *)0xE000E018) /* it counts down */
#define TIMER_MASK 0xFFFFFFu
#define LOOPS 1000000u /* of two instructions each */
#define PAINT 0xA5C3E1F7u
#define PAINTED_WORDS 4096 /* the whole target for RAM, so that a deeper stack misses it too */

int __real_main(void);
void __real_bandit_reset(bandit_controller *);
int __real_bandit_measure(bandit_controller *, double, const bandit_real *, const bandit_real *);
bandit_phase __real_bandit_command(bandit_controller *, double, const bandit_goal *, bandit_real *);

static uint32_t step_ticks, worst_ticks, total_ticks, steps, deepest_words;

static inline __attribute__((always_inline)) volatile uint32_t *painted_stack(void) {
    volatile uint32_t *top;
    __asm volatile("mov %0, sp" : "=r"(top));
    for (int depth = 1; depth <= PAINTED_WORDS; depth++) top[-depth] = PAINT;
    return top;
}

static inline __attribute__((always_inline)) void note_stack(volatile uint32_t *top) {
    int depth = PAINTED_WORDS;
    while (depth > (int)deepest_words && top[-depth] == PAINT) depth--;
    deepest_words = depth;
}

static inline __attribute__((always_inline)) uint32_t ticks_since(uint32_t start) {
    return (start - TIMER) & TIMER_MASK;
}

void __wrap_bandit_reset(bandit_controller *controller) {
    volatile uint32_t *top = painted_stack();
    __real_bandit_reset(controller);
    note_stack(top);
}

int __wrap_bandit_measure(bandit_controller *controller, double time, const bandit_real *position,
                          const bandit_real *attitude) {
    volatile uint32_t *top = painted_stack();
    uint32_t start = TIMER;
    int used = __real_bandit_measure(controller, time, position, attitude);
    step_ticks += ticks_since(start);
    note_stack(top);
    return used;
}

/* A step is a command, with the frames since the one before. */
bandit_phase __wrap_bandit_command(bandit_controller *controller, double time, const bandit_goal *goal,
                                   bandit_real *duties) {
    volatile uint32_t *top = painted_stack();
    uint32_t start = TIMER;
    bandit_phase phase = __real_bandit_command(controller, time, goal, duties);
    step_ticks += ticks_since(start);
    note_stack(top);
    if (step_ticks > worst_ticks) worst_ticks = step_ticks;
    total_ticks += step_ticks;
    step_ticks = 0;
    steps++;
    return phase;
}

int __wrap_main(void) {
    uint32_t left = LOOPS;
    TIMER_RELOAD = TIMER_MASK;
    TIMER = 0;
    TIMER_CONTROL = 5; /* on, at the processor's clock, without an interrupt */
    uint32_t start = TIMER;
    __asm volatile("1: subs %0, #1\n bne 1b" : "+r"(left) : : "cc");
    uint64_t loop_ticks = ticks_since(start);
    int status = __real_main();
    printf("worst_step=%lu\n", (unsigned long)(2ull * LOOPS * worst_ticks / loop_ticks));
    printf("mean_step=%lu\n", (unsigned long)(2ull * LOOPS * total_ticks / loop_ticks / steps));
    printf("stack=%lu\n", (unsigned long)(deepest_words * sizeof(uint32_t)));
    printf("controller=%lu\n", (unsigned long)sizeof(bandit_controller));
    return status;
}
