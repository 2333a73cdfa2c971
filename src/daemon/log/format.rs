//! The text of a log line.

use std::fmt;
use std::time::SystemTime;

use chrono::{DateTime, Local};

use crate::config::{LogFormat, LogLevel, TimestampFormat};

/// A longer message is cut short.
const MAX_MESSAGE_BYTES: usize = 8192;

/// Text that fits on one line: whatever could end the line or steer a terminal is spelt out as it is written.
#[derive(Default)]
pub(super) struct Message(String);

impl Message {
    /// With room for an event, so that writing one allocates once.
    pub fn roomy() -> Self {
        Self(String::with_capacity(128))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Write for Message {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let is_plain = text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        if is_plain && self.0.len() + text.len() <= MAX_MESSAGE_BYTES {
            self.0.push_str(text);
            return Ok(());
        }
        for c in text.chars() {
            if self.0.len() >= MAX_MESSAGE_BYTES {
                self.0.push_str("...");
                return Err(fmt::Error);
            }
            // The two ranges hold the line separators and the marks that reverse the direction of text.
            if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
                self.0.extend(c.escape_default());
            } else {
                self.0.push(c);
            }
        }
        Ok(())
    }
}

pub(super) struct Record {
    pub time: SystemTime,
    pub level: LogLevel,
    pub message: Message,
}

pub(super) struct Style {
    pub pid: u32,
    pub format: LogFormat,
    pub timestamp: TimestampFormat,
}

impl Style {
    pub fn line(&self, record: &Record) -> String {
        let time = DateTime::<Local>::from(record.time);
        let time = match self.timestamp {
            TimestampFormat::Legacy => time.format("%d %b %Y %H:%M:%S%.3f"),
            TimestampFormat::Iso8601 => time.format("%Y-%m-%dT%H:%M:%S%.3f%:z"),
            TimestampFormat::Milliseconds => time.format("%s%3f"),
        };
        let (mark, level) = match record.level {
            LogLevel::Debug => ('.', "debug"),
            LogLevel::Verbose => ('-', "info"),
            LogLevel::Notice => ('*', "notice"),
            LogLevel::Warning | LogLevel::Nothing => ('#', "warning"),
        };
        let pid = self.pid;
        let message = record.message.as_str();
        let escaped = || message.replace('\\', "\\\\").replace('"', "\\\"");
        match self.format {
            LogFormat::Legacy => format!("{pid}:X {time} {mark} {message}\n"),
            LogFormat::Logfmt => format!(
                "pid={pid} role=sentinel timestamp=\"{time}\" level={level} message=\"{}\"\n",
                escaped()
            ),
            LogFormat::Json => format!(
                "{{\"pid\":{pid},\"role\":\"sentinel\",\"timestamp\":\"{time}\",\"level\":\"{level}\",\"message\":\"{}\"}}\n",
                escaped()
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fmt::Write;
    use std::time::Duration;

    fn line(format: LogFormat, text: &str) -> String {
        let mut message = Message::default();
        let _ = message.write_str(text);
        let style = Style {
            pid: 7,
            format,
            timestamp: TimestampFormat::Milliseconds,
        };
        style.line(&Record {
            time: SystemTime::UNIX_EPOCH + Duration::from_millis(12_005),
            level: LogLevel::Warning,
            message,
        })
    }

    #[test]
    fn no_text_can_start_a_line() {
        assert_eq!(
            line(LogFormat::Legacy, "é\r\n7:X \x1b[2J\u{85}\u{2028}"),
            "7:X 12005 # é\\r\\n7:X \\u{1b}[2J\\u{85}\\u{2028}\n"
        );
    }

    #[test]
    fn no_text_can_leave_its_field() {
        assert_eq!(
            line(LogFormat::Logfmt, "a\" b\\").trim_end(),
            r#"pid=7 role=sentinel timestamp="12005" level=warning message="a\" b\\""#
        );
        assert_eq!(
            line(LogFormat::Json, "a\"\n").trim_end(),
            r#"{"pid":7,"role":"sentinel","timestamp":"12005","level":"warning","message":"a\"\\n"}"#
        );
    }

    #[test]
    fn a_long_message_is_cut_short() {
        let line = line(LogFormat::Legacy, &"é".repeat(MAX_MESSAGE_BYTES));
        assert!(line.ends_with("é...\n") && line.len() < MAX_MESSAGE_BYTES + 32);
    }
}
