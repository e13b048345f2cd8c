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
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr);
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
