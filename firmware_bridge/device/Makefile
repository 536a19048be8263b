# On Debian: apt-get install gcc gcc-avr avr-libc arduino-core-avr arduino-builder libsimavr-dev libelf-dev
BUILD ?= build
LIBRARY = $(wildcard src/*)
STRICT = -std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Werror -Isrc

.PHONY: size emulate

# The stack's figure is the sum of every function's frame, which no chain of calls can exceed, as none recurses.
size: $(BUILD)/footprint.elf
	@avr-size $< | awk 'NR == 2 { print "flash_bytes", $$1 + $$2; print "static_ram_bytes", $$2 + $$3 }'
	@awk '{ sum += $$2 } END { print "most_stack_bytes", sum }' $(BUILD)/glucast.su

emulate: $(BUILD)/emulator $(BUILD)/Replay.elf
	@$^

$(BUILD)/footprint.elf: extras/footprint.c $(LIBRARY) | $(BUILD)
	avr-gcc -mmcu=atmega328p -Os $(STRICT) -fstack-usage -c src/glucast.c -o $(BUILD)/glucast.o
	avr-gcc -mmcu=atmega328p -Os $(STRICT) $< $(BUILD)/glucast.o -o $@

# Built by Arduino's own tool, with this folder as a library. Debian 12's Arduino core lacks DECIMAL_DIG in C++.
$(BUILD)/Replay.elf: examples/Replay/Replay.ino $(LIBRARY) | $(BUILD)
	mkdir -p $(BUILD)/sketch $(BUILD)/libraries/glucast
	cp -R library.properties src $(BUILD)/libraries/glucast
	arduino-builder -hardware /usr/share/arduino/hardware -hardware /usr/share/arduino-builder -tools /usr/bin \
		-fqbn arduino:avr:mega:cpu=atmega2560 -libraries $(abspath $(BUILD))/libraries \
		-prefs compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__ -build-path $(abspath $(BUILD))/sketch $<
	cp $(BUILD)/sketch/Replay.ino.elf $@

$(BUILD)/emulator: extras/emulator.c | $(BUILD)
	$(CC) -O2 -Wall -Werror $< -lsimavr -o $@

# Without PIE, as the address sanitizer of GCC 12 can crash at start-up where addresses are randomised widely.
$(BUILD)/harness: extras/harness.c $(LIBRARY) | $(BUILD)
	$(CC) -O1 -g $(STRICT) -fsanitize=address,undefined,bounds-strict -fno-sanitize-recover=all -no-pie \
		$< src/glucast.c -o $@

$(BUILD):
	mkdir -p $@
