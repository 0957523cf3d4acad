// A serial-to-SPI bridge for fdsic's `firmata` driver.
//
// It speaks the part of Firmata that the driver uses: the version and firmware reports, output
// pins, and SPI transfers in any mode. The driver works each part's latch line as a pin, with that
// part's polarity. One message of its own reads a power detector on an analog pin. The sketch
// refuses all else with a text message, and touches no pin until it is told to.

#include <SPI.h>

const long BAUD = 115200;
const char NAME[] = "fdsic_bridge";
const uint8_t FIRMWARE_MAJOR = 1, FIRMWARE_MINOR = 2;
const uint8_t PROTOCOL_MAJOR = 2, PROTOCOL_MINOR = 7;

enum : uint8_t { START = 0xF0, PIN_MODE = 0xF4, PIN_LEVEL = 0xF5, END = 0xF7, VERSION = 0xF9 };
enum : uint8_t { SYSEX_ANALOG = 0x01, SYSEX_SPI = 0x68, SYSEX_TEXT = 0x71, SYSEX_FIRMWARE = 0x79 };
enum : uint8_t { BUS_BEGIN = 0, BUS_CONFIGURE = 1, BUS_TRANSFER = 2, BUS_REPLY = 5 };
const uint8_t MODE_OUTPUT = 1, MODE_PULL_UP = 11;
const uint8_t CONFIGURE_LENGTH = 10, TRANSFER_HEADER = 4, MAX_LENGTH = 64;
const uint8_t ANALOG_READINGS = 64;  // 7 ms on an Uno

uint8_t command;  // the byte that opened the message being received
uint8_t body[MAX_LENGTH];
uint8_t length;  // MAX_LENGTH + 1 once a message has outgrown the buffer
bool isOutput[NUM_DIGITAL_PINS], isPulledUp[NUM_DIGITAL_PINS];
bool spiBegun, spiConfigured;
SPISettings spiSettings;

void sendInHalves(uint8_t value) {
  Serial.write(value & 0x7F);
  Serial.write(value >> 7);
}

void endWithText(const char *text) {
  while (*text) sendInHalves(*text++);
  Serial.write(END);
}

void refuse(const char *reason) {
  Serial.write(START);
  Serial.write(SYSEX_TEXT);
  endWithText(reason);
}

void reportVersion() {
  const uint8_t report[] = {VERSION, PROTOCOL_MAJOR, PROTOCOL_MINOR};
  Serial.write(report, sizeof report);
}

void reportFirmware() {
  const uint8_t header[] = {START, SYSEX_FIRMWARE, FIRMWARE_MAJOR, FIRMWARE_MINOR};
  Serial.write(header, sizeof header);
  endWithText(NAME);
}

// An output starts low, or high if it was pulled up just before, so that it never glitches.
void setMode(uint8_t pin, uint8_t mode) {
  bool isFree = pin < NUM_DIGITAL_PINS && pin != MOSI && pin != MISO && pin != SCK;
  if (!isFree || (mode != MODE_OUTPUT && mode != MODE_PULL_UP))
    return refuse("pin cannot be an output");
  if (mode == MODE_OUTPUT) digitalWrite(pin, isPulledUp[pin] ? HIGH : LOW);
  pinMode(pin, mode == MODE_OUTPUT ? OUTPUT : INPUT_PULLUP);
  isOutput[pin] = mode == MODE_OUTPUT;
  isPulledUp[pin] = mode == MODE_PULL_UP;
}

void setLevel(uint8_t pin, uint8_t level) {
  if (pin >= NUM_DIGITAL_PINS || !isOutput[pin]) return refuse("pin is not an output");
  digitalWrite(pin, level ? HIGH : LOW);
  delayMicroseconds(2);  // on a fast board, buffered commands would make too short a latch pulse
}

// Fields: device, flags, five of the clock rate, word size, chip-select options, chip-select pin.
void configureSpi(const uint8_t *fields) {
  uint32_t clockHz = 0;
  for (uint8_t i = 0; i < 5; i++) clockHz |= (uint32_t)fields[2 + i] << 7 * i;
  bool msbFirst = fields[1] & 1, packed = fields[1] & 8, drivesSelect = fields[8] & 1;
  spiConfigured = false;
  if (!msbFirst || packed || drivesSelect || (fields[7] != 0 && fields[7] != 8))
    return refuse("only plain MSB-first bytes");
#ifdef __AVR__
  if (clockHz < F_CPU / 128) return refuse("clock_hz is too low");
#endif
  // Arduino's mode constants are not the numbers 0 to 3.
  const decltype(SPI_MODE0) modes[] = {SPI_MODE0, SPI_MODE1, SPI_MODE2, SPI_MODE3};
  spiSettings = SPISettings(clockHz, MSBFIRST, modes[fields[1] >> 1 & 3]);
  spiConfigured = true;
}

// Fields: device, request number, chip-select release, byte count, then each byte in two halves.
void transfer(const uint8_t *fields, uint8_t fieldCount) {
  if (!spiBegun || !spiConfigured) return refuse("SPI is not set up");
  uint8_t count = fields[3], data[MAX_LENGTH / 2];
  if (fieldCount != TRANSFER_HEADER + 2 * count) return refuse("bytes were lost");
  const uint8_t *halves = fields + TRANSFER_HEADER;
  SPI.beginTransaction(spiSettings);
  for (uint8_t i = 0; i < count; i++)
    data[i] = SPI.transfer(halves[2 * i] | halves[2 * i + 1] << 7);
  SPI.endTransaction();

  const uint8_t header[] = {START, SYSEX_SPI, BUS_REPLY, fields[0], fields[1], count};
  Serial.write(header, sizeof header);
  for (uint8_t i = 0; i < count; i++) sendInHalves(data[i]);
  Serial.write(END);
}

// The reply has the sum of the readings, in three groups of seven bits.
void readAnalog(uint8_t channel) {
  if (channel >= NUM_ANALOG_INPUTS) return refuse("no such analog pin");
  uint8_t pin = A0 + channel;
  if (pin < NUM_DIGITAL_PINS && isOutput[pin]) return refuse("analog pin is an output");
#if !defined(__AVR__) && !defined(ESP8266)
  analogReadResolution(10);
#endif
  uint32_t sum = 0;
  for (uint8_t i = 0; i < ANALOG_READINGS; i++) sum += analogRead(pin);
  const uint8_t header[] = {START, SYSEX_ANALOG, channel};
  Serial.write(header, sizeof header);
  for (uint8_t i = 0; i < 3; i++) Serial.write((uint8_t)(sum >> 7 * i & 0x7F));
  Serial.write(END);
}

void runSysex() {
  if (length > MAX_LENGTH) return refuse("message is too long");
  if (length == 1 && body[0] == SYSEX_FIRMWARE) return reportFirmware();
  if (length == 2 && body[0] == SYSEX_ANALOG) return readAnalog(body[1]);
  if (length > 2 && body[0] == SYSEX_SPI) {
    const uint8_t *fields = body + 2;
    uint8_t fieldCount = length - 2;
    if (body[1] == BUS_CONFIGURE && fieldCount == CONFIGURE_LENGTH) return configureSpi(fields);
    if (body[1] == BUS_TRANSFER && fieldCount >= TRANSFER_HEADER)
      return transfer(fields, fieldCount);
    if (body[1] == BUS_BEGIN && fields[0] == 0) {
      SPI.begin();
      spiBegun = true;
      return;
    }
  }
  refuse("unknown command");
}

// A byte with its top bit set ends the message before it, so a lost byte spoils only that one.
void takeCommand(uint8_t received) {
  if (received == END && command == START) runSysex();
  if (received == VERSION) reportVersion();
  command = received;
  length = 0;
}

void takeData(uint8_t received) {
  if (length < MAX_LENGTH) body[length] = received;
  if (length <= MAX_LENGTH) length++;
  if (length != 2) return;
  if (command == PIN_MODE) setMode(body[0], body[1]);
  if (command == PIN_LEVEL) setLevel(body[0], body[1]);
}

void setup() {
  Serial.begin(BAUD);
  reportVersion();
  reportFirmware();
}

void loop() {
  int received = Serial.read();
  if (received < 0) return;
  if (received & 0x80) takeCommand(received);
  else takeData(received);
}
