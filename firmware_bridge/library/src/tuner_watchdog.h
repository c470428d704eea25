// The core's own watchdog, if it offers one: a sketch that hangs is reset, and starts safe.
#ifndef TUNER_WATCHDOG_H
#define TUNER_WATCHDOG_H

#include <Arduino.h>

#if defined(ARDUINO_ARCH_MEGAAVR)
#include <avr/wdt.h>
inline void tuner_watchdog_start() { _PROTECTED_WRITE(WDT.CTRLA, WDT_PERIOD_2KCLK_gc); }
inline void tuner_watchdog_feed() { wdt_reset(); }

#elif defined(__AVR__)
#include <avr/wdt.h>
inline void tuner_watchdog_start() { wdt_enable(WDTO_2S); }
inline void tuner_watchdog_feed()
{
#if defined(USBCON)
    if (Serial.baud() == 1200) {
        return;  // An upload: the core enters the bootloader by letting the watchdog run out.
    }
#endif
    wdt_reset();
}

#elif defined(ARDUINO_ARCH_MBED)
#include <mbed.h>
#if DEVICE_WATCHDOG
inline void tuner_watchdog_start() { mbed::Watchdog::get_instance().start(2000); }
inline void tuner_watchdog_feed() { mbed::Watchdog::get_instance().kick(); }
#else
#define TUNER_NO_WATCHDOG
#endif

#elif defined(ARDUINO_ARCH_RP2040)
inline void tuner_watchdog_start() { rp2040.wdt_begin(2000); }
inline void tuner_watchdog_feed() { rp2040.wdt_reset(); }

#elif defined(ARDUINO_ARCH_ESP32)
inline void tuner_watchdog_start() { enableLoopWDT(); }
inline void tuner_watchdog_feed() { feedLoopWDT(); }

#elif defined(ARDUINO_ARCH_RENESAS)
#include <WDT.h>
inline void tuner_watchdog_start() { WDT.begin(2000); }
inline void tuner_watchdog_feed() { WDT.refresh(); }

#elif defined(ARDUINO_ARCH_STM32)
#include <IWatchdog.h>
inline void tuner_watchdog_start() { IWatchdog.begin(2000000); }
inline void tuner_watchdog_feed() { IWatchdog.reload(); }

#elif defined(ARDUINO_ARCH_SAM)
// The core turns it off for good at start-up, unless the sketch defines watchdogSetup().
inline void tuner_watchdog_start() { watchdogEnable(2000); }
inline void tuner_watchdog_feed() { watchdogReset(); }

#else
#define TUNER_NO_WATCHDOG
#endif

#ifdef TUNER_NO_WATCHDOG
inline void tuner_watchdog_start() {}
inline void tuner_watchdog_feed() {}
#endif

#endif
