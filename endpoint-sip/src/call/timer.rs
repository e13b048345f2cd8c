//! Session timers (RFC 4028), by which trunks and proxies learn that a call is still there.

use std::time::Duration;

use rsipstack::sip::prelude::HeadersExt;
use rsipstack::sip::{Header, Request, Response};
use tokio::time::Instant;

pub(crate) const OPTION: &str = "timer";
/// §4 allows no fewer than 90 seconds. Fewer are obeyed all the same, as far as they can be.
const SHORTEST: u32 = 2;
const INTERVAL_TOO_SMALL: u16 = 422;

#[derive(Default)]
pub(crate) struct SessionTimer(Option<Interval>);

#[derive(Clone, Copy)]
struct Interval {
    seconds: u32,
    is_ours_to_refresh: bool,
    /// When to refresh next, and when the session ends without that.
    refresh: Instant,
    end: Instant,
    /// Whether `seconds` is the least that the far end takes.
    is_least: bool,
}

pub(super) enum Due {
    Refresh(Instant),
    Expiry(Instant),
}

fn header(name: &str, value: impl Into<String>) -> Header {
    Header::Other(name.into(), value.into())
}

pub(super) fn supported() -> Header {
    header("Supported", OPTION)
}

fn seconds(value: &str) -> Option<u32> {
    Some(SHORTEST.max(value.split(';').next()?.trim().parse().ok()?))
}

/// A message's `Session-Expires`, and whether that leaves refreshing to the server.
fn expiry(message: &impl HeadersExt) -> Option<(u32, bool)> {
    let value = message.header_value("Session-Expires").or_else(|| message.header_value("x"))?;
    Some((seconds(&value)?, value.to_ascii_lowercase().contains("uas")))
}

fn expires(seconds: u32, by_server: bool) -> Header {
    header(
        "Session-Expires",
        format!("{seconds};refresher={}", if by_server { "uas" } else { "uac" }),
    )
}

impl SessionTimer {
    /// Takes an INVITE or UPDATE that we accept, and gives the headers of the response (§9).
    pub(crate) fn grant(&mut self, request: &Request) -> Vec<Header> {
        let names_option = |header: &Header| {
            ["Supported", "k", "Require"]
                .iter()
                .any(|name| header.name().eq_ignore_ascii_case(name))
                && header
                    .value()
                    .split(',')
                    .any(|option| option.trim().eq_ignore_ascii_case(OPTION))
        };
        // A proxy may have asked on behalf of a phone that knows nothing of it.
        let is_understood = request.headers.iter().any(names_option);
        self.start(
            expiry(request).map(|(seconds, by_server)| (seconds, by_server || !is_understood)),
        );
        let mut headers = vec![supported()];
        if let Some(Interval { seconds, is_ours_to_refresh, .. }) = self.0 {
            headers.push(expires(seconds, is_ours_to_refresh));
            headers.extend(is_understood.then(|| header("Require", OPTION)));
        }
        headers
    }

    /// The headers of an INVITE of ours within the call (§7.4).
    pub(super) fn propose(&self) -> Vec<Header> {
        let interval = self.0.map(|it| expires(it.seconds, !it.is_ours_to_refresh));
        let least =
            self.0.filter(|it| it.is_least).map(|it| header("Min-SE", it.seconds.to_string()));
        [supported()].into_iter().chain(interval).chain(least).collect()
    }

    /// Takes the final response to an INVITE of ours (§7.2, §7.3).
    pub(super) fn take(&mut self, response: &Response) {
        let ours = self.0.filter(|it| it.is_ours_to_refresh).map(|it| (it.seconds, true));
        let least = response.header_value("Min-SE").and_then(|value| seconds(&value));
        match (response.status_code.code(), &mut self.0) {
            (200..300, _) => {
                self.start(expiry(response).map(|(it, by_server)| (it, !by_server)).or(ours))
            }
            (INTERVAL_TOO_SMALL, Some(interval)) if least > Some(interval.seconds) => {
                (interval.seconds, interval.is_least) = (least.unwrap_or(interval.seconds), true);
            }
            // It is tried again soon.
            (491, _) => {}
            // Halfway to the end, and from then on at this pace, since the far end may not hang up.
            (_, Some(interval)) => {
                let (now, least) =
                    (Instant::now(), Duration::from_secs(interval.seconds.into()) / 8);
                interval.refresh = now + least.max(interval.end.saturating_duration_since(now) / 2);
            }
            (_, None) => {}
        }
    }

    fn start(&mut self, interval: Option<(u32, bool)>) {
        self.0 = interval.map(|(seconds, is_ours_to_refresh)| {
            // §10.
            let (now, length) = (Instant::now(), Duration::from_secs(seconds.into()));
            let end = now + length - Duration::from_secs(32).min(length / 3);
            Interval {
                seconds,
                is_ours_to_refresh,
                refresh: now + length / 2,
                end,
                is_least: false,
            }
        });
    }

    pub(super) fn due(&self) -> Option<Due> {
        let Interval { is_ours_to_refresh, refresh, end, .. } = self.0?;
        Some(if is_ours_to_refresh { Due::Refresh(refresh) } else { Due::Expiry(end) })
    }
}
