// The sync signal of myostream, for an Arduino Uno, Nano, Pro Mini, Leonardo or Mega.
//
// It comes out on pin 9 (pin 11 of a Mega). The built-in LED shows it too, for a camera.
// Keep this board isolated from anything that is attached to a person: see docs/wiring.md.

#include <Arduino.h>

// x^31 + x^28 + x^22 + x^14 + x^11 + x^9 + 1, which repeats after 183 days.
const uint32_t FEEDBACK = 0x00520209;
const uint32_t SEED = 0x7CF7CAA7;
// No whole number of samples at the common rates, so that edges fall all over the sample interval.
const uint32_t CHIP_MICROSECONDS = 7382;

const uint32_t TICKS = F_CPU / 1000000 * CHIP_MICROSECONDS / 8;
static_assert(TICKS <= 65536, "Timer 1 cannot count so long a chip. Choose a larger prescaler.");

#if defined(__AVR_ATmega2560__) || defined(__AVR_ATmega1280__)
const uint8_t SYNC_PIN = 11;
#else
const uint8_t SYNC_PIN = 9;
#endif

// The lowest bit is the chip that the timer puts out next.
uint32_t shiftRegister = SEED;

// The timer itself sets or clears the pin, so other interrupts cannot delay an edge.
void prepareChip() {
  TCCR1A = shiftRegister & 1 ? _BV(COM1A1) | _BV(COM1A0) : _BV(COM1A1);
}

ISR(TIMER1_COMPA_vect) {
  digitalWrite(LED_BUILTIN, shiftRegister & 1);
  uint32_t parity = __builtin_parityl(shiftRegister & FEEDBACK);
  shiftRegister = shiftRegister >> 1 | parity << 30;
  prepareChip();
}

void setup() {
  pinMode(SYNC_PIN, OUTPUT);
  pinMode(LED_BUILTIN, OUTPUT);
  noInterrupts();
  TCCR1B = 0;  // the Arduino core has started the timer, for analogWrite
  prepareChip();
  TCNT1 = 0;
  TIFR1 = _BV(OCF1A);
  TIMSK1 = _BV(OCIE1A);
  TCCR1B = _BV(WGM12);  // count up to OCR1A, and begin again
  OCR1A = TICKS - 1;
  TCCR1B |= _BV(CS11);  // at an eighth of the clock
  interrupts();
}

void loop() {}
