/* The smallest program that uses all of the library. Its size is the library's, with start-up code and libc's part. */
#include "glucast.h"

static glucast_link device;
static glucast_message message;
static glucast_event event;
static glucast_ledger ledger;
static volatile uint8_t uart;

static void write_byte(void *context, uint8_t byte) {
    (void)context;
    uart = byte;
}

int main(void) {
    glucast_init(&device, GLUCAST_LIVE, 1000, write_byte, 0);
    glucast_query(&device, 0);
    for (;;) {
        if (glucast_send(&device, &event, uart)) glucast_ledger_add(&ledger, &event);
        glucast_tick(&device, uart);
        glucast_receive(&device, uart, &message);
    }
}
