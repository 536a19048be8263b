// Plays two made-up hours to a glucast daemon, and prints its forecasts.
// For an Arduino Mega 2560: Serial1 (pins 18 and 19) goes to the rig, and Serial (USB) to the serial monitor.
// The Mega's 5 V would damage a Pi or a Jetson: use a level shifter.

#include <EEPROM.h>
#include <glucast.h>

const int32_t START = 1894492800;  // 2030-01-13 00:00 UTC

struct Row {
  uint8_t minute, kind;
  float value;
};
const Row ROWS[] = {
    {0, GLUCAST_KIND_BASAL, 0.8},     {0, GLUCAST_KIND_GLUCOSE, 68},    {5, GLUCAST_KIND_GLUCOSE, 81},
    {10, GLUCAST_KIND_GLUCOSE, 94},   {15, GLUCAST_KIND_GLUCOSE, 103},  {20, GLUCAST_KIND_GLUCOSE, 107},
    {25, GLUCAST_KIND_GLUCOSE, 108},  {30, GLUCAST_KIND_GLUCOSE, 106},  {32, GLUCAST_KIND_BOLUS, 4.5},
    {35, GLUCAST_KIND_CARBS, 50},     {35, GLUCAST_KIND_GLUCOSE, 105},  {40, GLUCAST_KIND_GLUCOSE, 106},
    {45, GLUCAST_KIND_GLUCOSE, 110},  {50, GLUCAST_KIND_GLUCOSE, 118},  {55, GLUCAST_KIND_GLUCOSE, 129},
    {60, GLUCAST_KIND_GLUCOSE, 141},  {65, GLUCAST_KIND_GLUCOSE, 152},  {70, GLUCAST_KIND_GLUCOSE, 161},
    {75, GLUCAST_KIND_GLUCOSE, 168},  {80, GLUCAST_KIND_GLUCOSE, 5},    {85, GLUCAST_KIND_GLUCOSE, 175},
    {90, GLUCAST_KIND_GLUCOSE, 176},  {95, GLUCAST_KIND_GLUCOSE, 174},  {100, GLUCAST_KIND_GLUCOSE, 171},
    {105, GLUCAST_KIND_GLUCOSE, 167}, {110, GLUCAST_KIND_GLUCOSE, 162}, {115, GLUCAST_KIND_GLUCOSE, 156},
};
const uint8_t ROW_COUNT = sizeof ROWS / sizeof *ROWS;

glucast_link rig;
glucast_message message;
glucast_event event;
glucast_ledger ledger;
uint8_t row;

void writeToRig(void *, uint8_t byte) { Serial1.write(byte); }

// Made-up readings must never go out as GLUCAST_LIVE. Each run is a new replay, so each takes a new id.
uint32_t newReplayId() {
  uint16_t runs;
  EEPROM.get(0, runs);
  EEPROM.put(0, ++runs);
  return 0xE0000000 | runs;
}

void sendNext() {
  if (row == ROW_COUNT) {
    glucast_query(&rig, millis());
    return;
  }
  event.time = START + 60L * ROWS[row].minute;
  event.kind = ROWS[row].kind;
  event.value = ROWS[row++].value;
  glucast_send(&rig, &event, millis());
}

template <typename Number> void printField(const __FlashStringHelper *name, Number number) {
  Serial.print(name);
  Serial.print(number);
}

void printForecast(const glucast_forecast &forecast) {
  const uint8_t step = 30 / GLUCAST_STEP_MIN - 1;
  printField(F("minute="), int32_t(forecast.time - START) / 60);
  printField(F(" glucose="), forecast.glucose);
  printField(F(" status="), forecast.status);
  if (forecast.flags & GLUCAST_HAS_IOB) printField(F(" iob_milliunits="), forecast.iob_milliunits);
  if (step < forecast.steps) {
    printField(F(" forecast_30="), forecast.values[step] / 100.0);
    if (forecast.flags & GLUCAST_HAS_BAND) {
      printField(F(" p10_30="), forecast.p10[step] / 100.0);
      printField(F(" p90_30="), forecast.p90[step] / 100.0);
    }
  }
  Serial.println(forecast.flags & GLUCAST_LOW_WARNING ? F(" low_warning=1") : F(""));
}

void takeAnswer() {
  if (!GLUCAST_IS_TAKEN(message.outcome)) {
    printField(F("end: not taken, outcome="), message.outcome);
    Serial.println();
    return;
  }
  glucast_ledger_add(&ledger, &event);
  if (message.has_forecast) printForecast(message.forecast);
  sendNext();
}

void takeInfo() {
  const bool same = message.info.count == ledger.count && message.info.checksum == ledger.checksum;
  printField(same ? F("end: the daemon holds what was sent, events=") : F("end: the ledgers differ, events="),
             message.info.count);
  printField(F(" resends="), rig.resends);
  Serial.println();
}

void setup() {
  Serial.begin(115200);
  Serial1.begin(GLUCAST_BAUD);
  glucast_init(&rig, newReplayId(), 1000, writeToRig, nullptr);
  sendNext();
}

void loop() {
  while (Serial1.available()) {
    const glucast_received received = glucast_receive(&rig, Serial1.read(), &message);
    if (received == GLUCAST_ANSWER) takeAnswer();
    if (received == GLUCAST_INFO) takeInfo();
  }
  glucast_tick(&rig, millis());
}
