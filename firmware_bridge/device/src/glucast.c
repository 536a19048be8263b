#include "glucast.h"

#include <string.h>

typedef char float_must_have_32_bits[sizeof(float) == sizeof(uint32_t) ? 1 : -1];

enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };
enum { EVENT = 0x01, QUERY = 0x02, ANSWER = 0x81, INFO = 0x82, PUSH = 0x83 };
enum { HEADER_BYTES = 8, CRC_BYTES = 4, REPLY_BYTES = 13, INFO_BYTES = 14, FORECAST_BYTES = 27 };
enum { MORE_BYTES = 4, HAS_MORE = GLUCAST_HAS_LOW_PROBABILITY_120 | GLUCAST_HAS_VERY_LOW_PROBABILITY };

#define RESIDUE UINT32_C(0x2144DF1C) /* the CRC-32 of any payload followed by its own CRC-32 */

/* Numbers. They go byte by byte, so the processor's byte order and alignment do not matter. */

static uint32_t crc32(uint32_t crc, const uint8_t *bytes, uint8_t count) {
    crc = ~crc;
    while (count--) {
        crc ^= *bytes++;
        for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >> 1) ^ UINT32_C(0xEDB88320) : crc >> 1;
    }
    return ~crc;
}

static void put(uint8_t *to, uint32_t number, uint8_t count) {
    for (; count--; number >>= 8) *to++ = (uint8_t)number;
}

static void put_time(uint8_t *to, int64_t time) {
    put(to, (uint32_t)time, 4);
    put(to + 4, (uint32_t)((uint64_t)time >> 32), 4);
}

static void put_float(uint8_t *to, float number) {
    uint32_t bits;
    memcpy(&bits, &number, sizeof bits);
    put(to, bits, 4);
}

static uint16_t get16(const uint8_t *from) { return (uint16_t)((unsigned)from[1] << 8 | from[0]); }

static uint32_t get32(const uint8_t *from) { return (uint32_t)get16(from + 2) << 16 | get16(from); }

/* Into a float or an int32_t. A copy keeps the bits, where a cast need not. */
static void get_bits(void *to, const uint8_t *from) {
    uint32_t bits = get32(from);
    memcpy(to, &bits, sizeof bits);
}

/* Records */

static void pack_event(uint8_t *record, const glucast_event *event) {
    record[0] = event->kind;
    record[1] = event->flags;
    put(record + 2, (uint16_t)event->utc_offset_min, 2);
    put_time(record + 4, event->time);
    put_time(record + 12, event->flags & GLUCAST_HAS_KNOWN_AT ? event->known_at : 0);
    put_float(record + 20, event->value);
    put_float(record + 24, event->duration_min);
}

static const uint8_t *unpack_curve(uint16_t *curve, const uint8_t *from, uint8_t steps) {
    memset(curve, 0, GLUCAST_MOST_STEPS * sizeof *curve); /* nothing of an older forecast may show through */
    for (; steps--; from += 2) *curve++ = get16(from);
    return from;
}

static bool unpack_forecast(glucast_forecast *forecast, const uint8_t *record, int count) {
    if (count < FORECAST_BYTES) return false;
    const uint8_t status = record[0], flags = record[1], steps = record[26];
    const uint8_t band_steps = flags & GLUCAST_HAS_BAND ? steps : 0;
    if (steps > GLUCAST_MOST_STEPS || (steps == 0) != GLUCAST_IS_REFUSAL(status)) return false;
    const int curves_end = FORECAST_BYTES + 2 * steps + 4 * band_steps;
    if (count < curves_end) return false;
    const bool has_more = flags & HAS_MORE && count >= curves_end + MORE_BYTES;

    const uint16_t utc_offset_min = get16(record + 2);
    const uint64_t time = (uint64_t)get32(record + 8) << 32 | get32(record + 4);
    forecast->status = status;
    forecast->flags = has_more ? flags : (uint8_t)(flags & ~HAS_MORE);
    memcpy(&forecast->utc_offset_min, &utc_offset_min, sizeof utc_offset_min);
    memcpy(&forecast->time, &time, sizeof time);
    get_bits(&forecast->glucose, record + 12);
    get_bits(&forecast->iob_milliunits, record + 16);
    get_bits(&forecast->cob_decigrams, record + 20);
    forecast->low_probability_per_10000 = get16(record + 24);
    forecast->steps = steps;
    record = unpack_curve(forecast->values, record + FORECAST_BYTES, steps);
    record = unpack_curve(forecast->p10, record, band_steps);
    record = unpack_curve(forecast->p90, record, band_steps);
    forecast->low_probability_120_per_10000 = has_more ? get16(record) : 0;
    forecast->very_low_probability_per_10000 = has_more ? get16(record + 2) : 0;
    return true;
}

void glucast_ledger_add(glucast_ledger *ledger, const glucast_event *event) {
    uint8_t record[GLUCAST_EVENT_BYTES];
    pack_event(record, event);
    if (memcmp(record, ledger->last, sizeof record) == 0) return;
    memcpy(ledger->last, record, sizeof record);
    ledger->count++;
    ledger->checksum = crc32(ledger->checksum, record, sizeof record);
}

/* Sending */

void glucast_init(glucast_link *link, uint32_t replay_id, uint32_t timeout_ms, glucast_write write, void *context) {
    memset(link, 0, sizeof *link);
    link->replay_id = replay_id;
    link->timeout_ms = timeout_ms;
    link->write = write;
    link->context = context;
}

bool glucast_is_busy(const glucast_link *link) { return link->request_bytes != 0; }

static void transmit(glucast_link *link, uint32_t now_ms) {
    link->sent_ms = now_ms;
    link->write(link->context, END); /* ends whatever noise came before */
    for (uint8_t at = 0; at < link->request_bytes; at++) {
        const uint8_t byte = link->request[at];
        if (byte == END || byte == ESCAPE) link->write(link->context, ESCAPE);
        link->write(link->context, byte == END ? ESCAPED_END : byte == ESCAPE ? ESCAPED_ESCAPE : byte);
    }
    link->write(link->context, END);
}

/* The body, if there is one, is in place already. */
static void start_request(glucast_link *link, uint8_t type, uint8_t payload_bytes, uint32_t now_ms) {
    link->request[0] = GLUCAST_VERSION;
    link->request[1] = type;
    put(link->request + 2, link->next_sequence++, 2);
    put(link->request + 4, link->replay_id, 4);
    put(link->request + payload_bytes, crc32(0, link->request, payload_bytes), CRC_BYTES);
    link->request_bytes = (uint8_t)(payload_bytes + CRC_BYTES);
    transmit(link, now_ms);
}

bool glucast_send(glucast_link *link, const glucast_event *event, uint32_t now_ms) {
    if (glucast_is_busy(link)) return false;
    pack_event(link->request + HEADER_BYTES, event);
    start_request(link, EVENT, HEADER_BYTES + GLUCAST_EVENT_BYTES, now_ms);
    return true;
}

bool glucast_query(glucast_link *link, uint32_t now_ms) {
    if (glucast_is_busy(link)) return false;
    start_request(link, QUERY, HEADER_BYTES, now_ms);
    return true;
}

void glucast_tick(glucast_link *link, uint32_t now_ms) {
    if (!glucast_is_busy(link) || (uint32_t)(now_ms - link->sent_ms) < link->timeout_ms) return;
    link->resends++;
    transmit(link, now_ms);
}

/* Receiving. From here on, `count` is the length of the received payload, without its CRC. */

static glucast_received drop(glucast_link *link) {
    link->damaged++;
    return GLUCAST_NOTHING;
}

/* The CRC ties a reply to its request's content, so one from before a reboot acknowledges nothing else. */
static bool answers_request(const glucast_link *link, int count) {
    return glucast_is_busy(link) && count >= HEADER_BYTES + CRC_BYTES &&
           get16(link->received + 2) == get16(link->request + 2) &&
           get32(link->received + HEADER_BYTES) == get32(link->request + link->request_bytes - CRC_BYTES);
}

static glucast_received take_reply(glucast_link *link, int count, glucast_message *message) {
    const uint8_t *const body = link->received + REPLY_BYTES;
    const bool understood = link->received[0] == GLUCAST_VERSION;
    const bool is_info = understood && link->received[1] == INFO;
    const bool has_forecast = understood && !is_info && count > REPLY_BYTES;
    if (understood && count < REPLY_BYTES + (is_info ? INFO_BYTES : 0)) return drop(link);
    if (has_forecast && !unpack_forecast(&message->forecast, body, count - REPLY_BYTES)) return drop(link);
    if (is_info) {
        message->info.count = get32(body);
        message->info.checksum = get32(body + 4);
        message->info.model = get32(body + 8);
        message->info.horizon_min = get16(body + 12);
    }
    message->outcome = understood ? body[-1] : GLUCAST_OUTCOME_WRONG_VERSION;
    message->has_forecast = has_forecast;
    link->request_bytes = 0;
    return is_info ? GLUCAST_INFO : GLUCAST_ANSWER;
}

static glucast_received take_payload(glucast_link *link, int count, glucast_message *message) {
    const uint8_t version = link->received[0], type = link->received[1];
    if (get32(link->received + 4) != link->replay_id) return GLUCAST_NOTHING;
    if ((type == ANSWER || type == INFO) && answers_request(link, count)) return take_reply(link, count, message);
    if (type != PUSH || version != GLUCAST_VERSION) return GLUCAST_NOTHING;
    if (!unpack_forecast(&message->forecast, link->received + HEADER_BYTES, count - HEADER_BYTES)) return drop(link);
    message->has_forecast = true;
    return GLUCAST_PUSH;
}

static glucast_received end_frame(glucast_link *link, glucast_message *message) {
    const int count = (int)link->received_bytes - CRC_BYTES;
    const bool spoiled = link->spoiled || link->escaped, empty = link->received_bytes == 0 && !spoiled;
    const bool intact = !spoiled && count >= HEADER_BYTES && link->crc == RESIDUE;
    link->crc = 0;
    link->received_bytes = 0;
    link->escaped = link->spoiled = false;
    return intact ? take_payload(link, count, message) : empty ? GLUCAST_NOTHING : drop(link);
}

glucast_received glucast_receive(glucast_link *link, uint8_t byte, glucast_message *message) {
    if (byte == END) return end_frame(link, message);
    if (link->escaped) {
        link->escaped = false;
        if (byte != ESCAPED_END && byte != ESCAPED_ESCAPE) link->spoiled = true;
        byte = byte == ESCAPED_END ? END : ESCAPE;
    } else if (byte == ESCAPE) {
        link->escaped = true;
        return GLUCAST_NOTHING;
    }
    if (link->received_bytes == GLUCAST_LONGEST_PACKET) {
        link->spoiled = true;
    } else {
        link->received[link->received_bytes++] = byte;
        link->crc = crc32(link->crc, &byte, 1); /* as it comes: all at once would let a small UART buffer overflow */
    }
    return GLUCAST_NOTHING;
}
