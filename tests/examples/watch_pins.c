// Runs firmware on a simulated Uno, and prints "PIN CYCLE LEVEL" whenever pin 9 or 13 is driven.
#include <stdio.h>
#include <stdlib.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_timer.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

static avr_t *avr;

static void show(avr_irq_t *irq, uint32_t level, void *pin) {
  printf("pin %s %llu %u\n", (char *)pin, (unsigned long long)avr->cycle, level & 1);
}

int main(int count, char **words) {
  static elf_firmware_t firmware;
  if (count != 3 || elf_read_firmware(words[1], &firmware)) return 1;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  // Pin 9 is watched at the timer, because simavr lets any write to its port override the timer's output.
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_TIMER_GETIRQ('1'), TIMER_IRQ_OUT_COMP), show, "9");
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 5), show, "13");
  avr_cycle_count_t cycles = strtoull(words[2], NULL, 10);
  while (avr->cycle < cycles)
    if (avr_run(avr) == cpu_Crashed) return 1;
  return 0;
}
