/* Runs the example in simavr, as an Arduino Mega 2560, until it prints a line that starts with "end".
 * Serial goes to standard output. Serial1 is a new pty, whose path is the first line of output.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_eeprom.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#define CYCLES_PER_MS 16000

static int pty;
static bool uart_is_full, ended;

static void to_pty(avr_irq_t *irq, uint32_t value, void *unused) {
    const uint8_t byte = (uint8_t)value;
    if (write(pty, &byte, 1) < 0) return; /* as on a wire that nobody listens to */
}

static void to_console(avr_irq_t *irq, uint32_t value, void *unused) {
    static char line[200];
    static size_t length;
    if (value == '\n') {
        printf("%.*s\n", (int)length, line);
        ended = length >= 3 && memcmp(line, "end", 3) == 0;
        length = 0;
    } else if (value != '\r' && length < sizeof line) {
        line[length++] = (char)value;
    }
}

static void set_full(avr_irq_t *irq, uint32_t value, void *full) { uart_is_full = full != NULL; }

static void log_errors(avr_t *avr, const int level, const char *format, va_list arguments) {
    if (level <= LOG_ERROR) vfprintf(stderr, format, arguments);
}

static avr_irq_t *uart(avr_t *avr, char name, int irq) {
    uint32_t no_flags = 0; /* else simavr prints what it sends, and sleeps when it is polled */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS(name), &no_flags);
    return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ(name), irq);
}

static const char *open_pty(void) {
    struct termios settings;
    pty = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (pty < 0 || grantpt(pty) || unlockpt(pty)) return NULL;
    const int other_end = open(ptsname(pty), O_RDWR | O_NOCTTY); /* stays open, so the daemon may come and go */
    if (other_end < 0 || tcgetattr(other_end, &settings)) return NULL;
    cfmakeraw(&settings);
    return tcsetattr(other_end, TCSANOW, &settings) ? NULL : ptsname(pty);
}

int main(int count, char **arguments) {
    static elf_firmware_t firmware;
    avr_global_logger_set(log_errors);
    if (count != 2 || elf_read_firmware(arguments[1], &firmware) || !firmware.flashsize) {
        fputs("usage: emulator FIRMWARE.elf\n", stderr);
        return 2;
    }
    const char *port = open_pty();
    if (!port) {
        perror("cannot open a pty");
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    puts(port);

    avr_t *avr = avr_make_mcu_by_name("atmega2560");
    avr_init(avr);
    firmware.frequency = 1000 * CYCLES_PER_MS;
    avr_load_firmware(avr, &firmware);
    /* The example counts its runs in EEPROM, which the emulator does not keep. */
    uint16_t runs = (uint16_t)(time(NULL) ^ getpid() << 4);
    avr_ioctl(avr, AVR_IOCTL_EEPROM_SET, &(avr_eeprom_desc_t){.ee = (uint8_t *)&runs, .size = sizeof runs});
    avr_irq_register_notify(uart(avr, '0', UART_IRQ_OUTPUT), to_console, NULL);
    avr_irq_register_notify(uart(avr, '1', UART_IRQ_OUTPUT), to_pty, NULL);
    avr_irq_register_notify(uart(avr, '1', UART_IRQ_OUT_XOFF), set_full, &uart_is_full);
    avr_irq_register_notify(uart(avr, '1', UART_IRQ_OUT_XON), set_full, NULL);
    avr_irq_t *const from_pty = uart(avr, '1', UART_IRQ_INPUT);

    while (!ended) {
        for (const avr_cycle_count_t until = avr->cycle + CYCLES_PER_MS; avr->cycle < until;) {
            const int state = avr_run(avr);
            if (state == cpu_Done || state == cpu_Crashed) {
                fputs("the firmware crashed\n", stderr);
                return 1;
            }
        }
        poll(&(struct pollfd){.fd = pty, .events = POLLIN}, 1, 1); /* so that an idle board does not outrun the clock */
        for (uint8_t byte; !uart_is_full && read(pty, &byte, 1) == 1;) avr_raise_irq(from_pty, byte);
    }
    return 0;
}
