/* The library behind a pipe, so that tests and the fuzzer can hold it against the Python link.
 * Each line of input is a call. Each line of output is a JSON list of what came of it.
 */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "glucast.h"

static glucast_link device;
static glucast_message message;
static glucast_ledger ledger;

static void print_byte(void *file, uint8_t byte) { fprintf(file, "%02x", byte); }

static void print_curve(const uint16_t *curve, unsigned steps) {
    printf(",[");
    for (unsigned step = 0; step < steps; step++) printf("%s%u", step ? "," : "", curve[step]);
    printf("]");
}

static void print_forecast(const glucast_forecast *forecast) {
    const unsigned band_steps = forecast->flags & GLUCAST_HAS_BAND ? forecast->steps : 0;
    printf("[%" PRId64 ",%d,\"%a\",%u,%u,%" PRId32 ",%" PRId32 ",%u", forecast->time, forecast->utc_offset_min,
           (double)forecast->glucose, forecast->status, forecast->flags, forecast->iob_milliunits,
           forecast->cob_decigrams, forecast->low_probability_per_10000);
    print_curve(forecast->values, forecast->steps);
    print_curve(forecast->p10, band_steps);
    print_curve(forecast->p90, band_steps);
    printf(",%u,%u]", forecast->low_probability_120_per_10000, forecast->very_low_probability_per_10000);
}

static void print_message(glucast_received received) {
    printf(",[%d,%u,[%" PRIu32 ",%" PRIu32 ",%" PRIu32 ",%u],", (int)received, message.outcome, message.info.count,
           message.info.checksum, message.info.model, message.info.horizon_min);
    if (message.has_forecast) {
        print_forecast(&message.forecast);
    } else {
        printf("null");
    }
    printf("]");
}

static bool call(char name) {
    glucast_event event = {0};
    uint32_t number, timeout_ms;
    if (scanf("%" SCNu32, &number) != 1) return false;
    printf("[\"");
    if (name == 'i' && scanf("%" SCNu32, &timeout_ms) == 1) {
        glucast_init(&device, number, timeout_ms, print_byte, stdout);
        memset(&ledger, 0, sizeof ledger);
    } else if (name == 's' && scanf("%" SCNu8 "%" SCNu8 "%" SCNd16 "%" SCNd64 "%" SCNd64 "%f%f", &event.kind,
                                    &event.flags, &event.utc_offset_min, &event.time, &event.known_at, &event.value,
                                    &event.duration_min) == 7) {
        if (glucast_send(&device, &event, number)) glucast_ledger_add(&ledger, &event);
    } else if (name == 'q') {
        glucast_query(&device, number);
    } else if (name == 't') {
        glucast_tick(&device, number);
    } else if (name != 'r') {
        return false;
    }
    printf("\"");
    for (uint8_t byte; name == 'r' && number--;) {
        if (scanf("%2" SCNx8, &byte) != 1) return false;
        const glucast_received received = glucast_receive(&device, byte, &message);
        if (received != GLUCAST_NOTHING) print_message(received);
    }
    printf(",[%d,%" PRIu32 ",%" PRIu32 ",%" PRIu32 ",%" PRIu32 "]]\n", glucast_is_busy(&device), device.resends,
           device.damaged, ledger.count, ledger.checksum);
    return fflush(stdout) == 0;
}

int main(void) {
    for (char name; scanf(" %c", &name) == 1;) {
        alarm(60); /* an endless loop becomes a crash, which the caller sees */
        if (!call(name)) return 2;
        alarm(0);
    }
    return 0;
}
