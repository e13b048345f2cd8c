//! The API's lists as tables for a terminal.

use std::fmt::Write;

use serde_json::Value;

use crate::logging::one_line;

/// A heading, and the cell that it has for an item.
pub(super) type Column = (&'static str, fn(&Value) -> String);

pub(super) const ROOMS: &[Column] = &[
    ("ROOM", |it| text(&it["id"])),
    ("ENDPOINTS", |it| items(&it["endpoints"]).len().to_string()),
    ("WEBRTC VIEWERS", |it| text(&it["viewers"]["webrtc"])),
    ("HLS VIEWERS", |it| text(&it["viewers"]["hls"])),
    ("SRT/RTSP VIEWERS", |it| text(&it["viewers"]["players"])),
];

pub(super) const ENDPOINTS: &[Column] = &[
    ("ENDPOINT", |it| text(&it["id"])),
    ("TYPE", |it| text(&it["type"])),
    ("TRACKS", |it| list(items(&it["tracks"]).iter().map(|track| text(&track["codec"])))),
    ("STATE", |it| text(&it["metadata"]["state"])),
];

pub(super) const PEERS: &[Column] = &[
    ("PEER", |it| text(&it["id"])),
    ("NAME", |it| text(&it["metadata"]["name"])),
    ("PURPOSE", |it| text(&it["purpose"])),
    ("MUTED", |it| {
        list(["audio", "video"].into_iter().filter(|kind| it[format!("{kind}_muted")] == true))
    }),
    ("TRANSPORT", |it| text(&it["connection"]["transport"])),
    ("LOSS UP", |it| scaled(&it["connection"]["upstream_loss"], 100.0, "%")),
    ("LOSS DOWN", |it| scaled(&it["connection"]["downstream_loss"], 100.0, "%")),
    ("RTT", |it| scaled(&it["connection"]["round_trip"], 1e3, " ms")),
];

pub(super) const SESSIONS: &[Column] = &[
    ("LEFT", |it| text(&it["left"])),
    ("PEER", |it| text(&it["peer"])),
    ("NAME", |it| text(&it["name"])),
    ("DURATION", |it| scaled(&it["duration"], 1.0, " s")),
    ("REASON", |it| text(&it["reason"])),
    ("TRANSPORT", |it| text(&it["quality"]["transport"])),
    ("LOSS", |it| scaled(&it["quality"]["loss"]["mean"], 100.0, "%")),
    ("WORST", |it| scaled(&it["quality"]["loss"]["max"], 100.0, "%")),
    ("RTT", |it| scaled(&it["quality"]["round_trip"]["mean"], 1e3, " ms")),
];

pub(super) fn render(columns: &[Column], all: &Value) -> String {
    let headings = Vec::from_iter(columns.iter().map(|(heading, _)| (*heading).to_owned()));
    // A user's control characters must not reach the terminal.
    let cells = |item| columns.iter().map(|(_, cell)| one_line(&cell(item))).collect();
    let rows: Vec<Vec<_>> = [headings].into_iter().chain(items(all).iter().map(cells)).collect();
    let widths = (0..columns.len()).map(|at| rows.iter().map(|row| row[at].chars().count()).max());
    let widths = Vec::from_iter(widths.flatten());
    let mut table = String::new();
    for row in &rows {
        row.iter().zip(&widths).for_each(|(cell, width)| _ = write!(table, "{cell:width$}  "));
        table.truncate(table.trim_end().len());
        table.push('\n');
    }
    table
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn list(words: impl Iterator<Item: Into<String>>) -> String {
    let words = Vec::from_iter(words.map(Into::into));
    if words.is_empty() { "-".into() } else { words.join(",") }
}

fn scaled(value: &Value, factor: f64, unit: &str) -> String {
    value.as_f64().map_or("-".into(), |value| format!("{:.1}{unit}", value * factor))
}
