//! Logs, on standard error.

use std::fmt::{self, Write};
use std::io::{self, IsTerminal};

use tracing::field::Field;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::prelude::*;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

/// str0m warns at each of a browser's offers that we leave out RED, which is meant.
pub(crate) const WARNINGS: &str = "warn,str0m::format=error";

/// `RUST_LOG` replaces `default_filter`.
pub(crate) fn start(format: LogFormat, default_filter: &str) {
    let lines = tracing_subscriber::fmt::layer().with_writer(|| WithoutKeys(io::stderr()));
    // Or a write to a terminal that has hung up would panic.
    let lines = lines.log_internal_errors(false);
    let lines = match format {
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
        LogFormat::Text => {
            let fields = debug_fn(write_field).delimited(" ");
            lines.with_ansi(io::stderr().is_terminal()).fmt_fields(fields).boxed()
        }
    };
    tracing_subscriber::registry()
        .with(lines)
        .with(EnvFilter::try_from_default_env().unwrap_or_else(|_| default_filter.into()))
        .init();
}

/// The SIP stack logs whole messages, whose SDP may hold SRTP keys (RFC 4568 §6.1).
struct WithoutKeys(io::Stderr);

impl io::Write for WithoutKeys {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let is_key = |it: char| it.is_ascii_alphanumeric() || "+/=".contains(it);
        let text = String::from_utf8_lossy(line);
        let mut pieces: Vec<_> = text.split(" inline:").collect();
        pieces[1..].iter_mut().for_each(|piece| *piece = piece.trim_start_matches(is_key));
        self.0.write_all(pieces.join(" inline:").as_bytes()).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

fn write_field(line: &mut Writer, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    if field.name() != "message" {
        write!(line, "{field}=")?;
    }
    line.write_str(&one_line(&format!("{value:?}")))
}

/// Escapes what would let a user's text end a line, or steer a terminal.
pub(crate) fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for character in text.chars() {
        match character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
            true => _ = write!(line, "{}", character.escape_default()),
            false => line.push(character),
        }
    }
    line
}
