/* Runs a sketch on a simulated Uno. Standard input feeds its UART. Standard output gets, in order,
 * three-byte records: 'U' byte 0 (UART), 'S' byte SPCR (SPI), 'P' pin level, 'B' UBRR0L UCSR0A.
 * Pin A2 is held at 1.5 V. */

#include <avr_adc.h>
#include <avr_ioport.h>
#include <avr_spi.h>
#include <avr_uart.h>
#include <poll.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdint.h>
#include <unistd.h>

enum { SPCR = 0x4C, UCSR0A = 0xC0, UBRR0L = 0xC4 };
/* simavr's UART takes bytes more slowly than a real one, and drops what it cannot queue. */
enum { CYCLES_A_BYTE = 3200, QUIET_CYCLES = 10000 };

static avr_t *avr;
static int records;
static avr_cycle_count_t last_activity;

static void record(uint8_t kind, uint8_t first, uint8_t second) {
  uint8_t bytes[] = {kind, first, second};
  if (write(records, bytes, sizeof bytes) < 0) _exit(1);
  last_activity = avr->cycle;
}

static void on_uart(avr_irq_t *irq, uint32_t byte, void *unused) { record('U', byte, 0); }
static void on_spi(avr_irq_t *irq, uint32_t byte, void *unused) { record('S', byte, avr->data[SPCR]); }
static void on_adc(avr_irq_t *irq, uint32_t mux, void *unused) { last_activity = avr->cycle; }
static void on_pin(avr_irq_t *irq, uint32_t level, void *pin) { record('P', (intptr_t)pin, level); }

static void watch(uint32_t peripheral, int line, avr_irq_notify_t hook, intptr_t pin) {
  avr_irq_register_notify(avr_io_getirq(avr, peripheral, line), hook, (void *)pin);
}

static void run_for(avr_cycle_count_t cycles) {
  for (avr_cycle_count_t end = avr->cycle + cycles; avr->cycle < end;)
    if (avr_run(avr) == cpu_Crashed) _exit(1);
}

int main(int count, char **arguments) {
  records = dup(STDOUT_FILENO);
  dup2(STDERR_FILENO, STDOUT_FILENO); /* simavr prints notices of its own */

  elf_firmware_t firmware = {0};
  if (count != 2 || elf_read_firmware(arguments[1], &firmware)) return 1;
  firmware.frequency = 16000000;
  firmware.vcc = firmware.avcc = 5000;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);

  uint32_t no_echo_or_sleep = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo_or_sleep);
  watch(AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT, on_uart, 0);
  watch(AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_OUTPUT, on_spi, 0);
  for (int pin = 2; pin < 20; pin++) {
    char port = pin < 8 ? 'D' : pin < 14 ? 'B' : 'C';
    watch(AVR_IOCTL_IOPORT_GETIRQ(port), pin < 8 ? pin : (pin - 8) % 6, on_pin, pin);
  }
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC2), 1500);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_adc, 0);
  run_for(QUIET_CYCLES);
  record('B', avr->data[UBRR0L], avr->data[UCSR0A]);

  /* Time stands still while the sketch is idle, so that waiting costs nothing. */
  struct pollfd input = {STDIN_FILENO, POLLIN, 0};
  for (;;) {
    if (poll(&input, 1, avr->cycle - last_activity < QUIET_CYCLES ? 0 : -1) > 0) {
      uint8_t byte;
      if (read(STDIN_FILENO, &byte, 1) != 1) return 0;
      avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), byte);
      last_activity = avr->cycle;
    }
    run_for(CYCLES_A_BYTE);
  }
}
