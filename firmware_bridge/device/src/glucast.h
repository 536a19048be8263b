/* A device's end of glucast's serial protocol: it sends events, repeats them until they are answered, and receives
 * forecasts. C99, with no allocation, no global state, no clock and no I/O of its own.
 *
 * A forecast is advice to a person. Never dose from it.
 *
 * Use a link from one thread. Collect the UART's bytes in its interrupt, and pass them on from the main loop.
 */
#ifndef GLUCAST_H
#define GLUCAST_H

#include <stdbool.h>
#include <stdint.h>

#include "glucast_codes.h"

#ifdef __cplusplus
extern "C" {
#endif

#define GLUCAST_VERSION 1
#define GLUCAST_BAUD 115200
#define GLUCAST_LIVE 0 /* the replay id of a device that speaks for a real person; a test must use another */
#define GLUCAST_STEP_MIN 5
#define GLUCAST_MOST_STEPS 48

#define GLUCAST_EVENT_BYTES 28
#define GLUCAST_LONGEST_REQUEST (8 + GLUCAST_EVENT_BYTES + 4)
#define GLUCAST_LONGEST_PACKET 352

enum glucast_event_flag {
    GLUCAST_WITHDRAWN = 1, /* takes back the event of this time, kind, value and duration */
    GLUCAST_HAS_KNOWN_AT = 2,
};

/* Start from {0}. */
typedef struct {
    int64_t time;     /* seconds since 1970, UTC */
    int64_t known_at; /* when the device learned of it; give it for backfill */
    float value;
    float duration_min;
    int16_t utc_offset_min;
    uint8_t kind;
    uint8_t flags;
} glucast_event;

enum glucast_forecast_flag {
    GLUCAST_HAS_IOB = 1,
    GLUCAST_HAS_COB = 2,
    GLUCAST_HAS_BAND = 4,
    GLUCAST_HAS_LOW_PROBABILITY = 8,
    GLUCAST_HAS_LOW_WARNING = 16,
    GLUCAST_LOW_WARNING = 32, /* a refusal can have it too */
    GLUCAST_HAS_LOW_PROBABILITY_120 = 64,
    GLUCAST_HAS_VERY_LOW_PROBABILITY = 128,
};

/* A field whose GLUCAST_HAS_ flag is clear is unknown, which is not zero. */
typedef struct {
    int64_t time;  /* of the reading; show the forecast only while that is recent */
    float glucose; /* the reading, in mg/dL */
    int32_t iob_milliunits;
    int32_t cob_decigrams;
    int16_t utc_offset_min;
    uint16_t low_probability_per_10000; /* of a reading under 70 mg/dL within 30 minutes */
    uint8_t status;
    uint8_t flags;
    uint8_t steps; /* 0 in a refusal */
    /* In hundredths of mg/dL. Element i is (i + 1) * GLUCAST_STEP_MIN minutes ahead. */
    uint16_t values[GLUCAST_MOST_STEPS], p10[GLUCAST_MOST_STEPS], p90[GLUCAST_MOST_STEPS];
    uint16_t low_probability_120_per_10000;  /* of a reading under 70 mg/dL within two hours */
    uint16_t very_low_probability_per_10000; /* of a reading under 54 mg/dL within 30 minutes */
} glucast_forecast;

typedef struct {
    uint32_t count, checksum; /* the daemon's ledger for this replay id */
    uint32_t model;
    uint16_t horizon_min;
} glucast_info;

typedef enum {
    GLUCAST_NOTHING,
    GLUCAST_ANSWER, /* to an event, or the rejection of a query: `outcome`, and perhaps `forecast` */
    GLUCAST_INFO,   /* to a query: `info` */
    GLUCAST_PUSH,   /* for a reading that the daemon had from another source: `forecast` */
} glucast_received;

typedef struct {
    glucast_forecast forecast; /* kept until the next message that has one */
    glucast_info info;
    uint8_t outcome;
    bool has_forecast;
} glucast_message;

typedef void (*glucast_write)(void *context, uint8_t byte);

/* The first three fields are for the caller to read, and `timeout_ms` also to change. */
typedef struct {
    uint32_t timeout_ms;
    uint32_t resends;
    uint32_t damaged; /* frames and runs of noise that were dropped */

    glucast_write write;
    void *context;
    uint32_t replay_id, sent_ms, crc;
    uint16_t next_sequence, received_bytes;
    uint8_t request_bytes;
    bool escaped, spoiled;
    uint8_t request[GLUCAST_LONGEST_REQUEST], received[GLUCAST_LONGEST_PACKET];
} glucast_link;

/* `write` gets `context` and each byte for the line. A timeout of 1000 ms suits most rigs. */
void glucast_init(glucast_link *link, uint32_t replay_id, uint32_t timeout_ms, glucast_write write, void *context);

/* Whether a request waits for its reply. Until it has one, nothing else can be sent. */
bool glucast_is_busy(const glucast_link *link);

/* Each gives false, and sends nothing, while the link is busy. `now_ms` is any monotonic clock, and may wrap. */
bool glucast_send(glucast_link *link, const glucast_event *event, uint32_t now_ms);
bool glucast_query(glucast_link *link, uint32_t now_ms);

/* Call often. It sends the request again if its reply is overdue. */
void glucast_tick(glucast_link *link, uint32_t now_ms);

/* Take one byte from the line. `message` changes only when the result is not GLUCAST_NOTHING. */
glucast_received glucast_receive(glucast_link *link, uint8_t byte, glucast_message *message);

/* What the daemon's ledger should be, if it is given each saved event. Start from {0}.
 * The daemon rounds numbers to six significant digits, so the checksums agree only if the events had no more.
 */
typedef struct {
    uint32_t count, checksum;
    uint8_t last[GLUCAST_EVENT_BYTES];
} glucast_ledger;

void glucast_ledger_add(glucast_ledger *ledger, const glucast_event *event);

#ifdef __cplusplus
}
#endif

#endif
