//! Finds where a call's media really comes from, which behind a NAT is not where its SDP says.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use tokio::time::Instant;

use crate::locality::{is_public, may_name};

/// For how long after an offer and answer the source may be another than the named one.
const WINDOW: Duration = Duration::from_secs(3);
/// A source that has been quiet for this long gives way, within the window, to one as likely.
const QUIET: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    /// Only for a phone behind a NAT whose signalling comes through a proxy.
    Anywhere,
    SameHost,
    Named,
}

#[derive(Clone, Copy)]
pub(super) struct Latch {
    named: Option<SocketAddr>,
    signalling: IpAddr,
    open_until: Instant,
    /// The sender, and when it was last heard.
    source: Option<(SocketAddr, Instant)>,
}

impl Latch {
    /// After an offer and answer. A source that was found stays if the SDP names the same address.
    pub(super) fn open(
        earlier: Option<Self>,
        named: Option<SocketAddr>,
        signalling: IpAddr,
        now: Instant,
    ) -> Self {
        let source = earlier.filter(|earlier| earlier.named == named).and_then(|it| it.source);
        Self { named, signalling, open_until: now + WINDOW, source }
    }

    pub(super) fn admits(&mut self, sender: SocketAddr, now: Instant) -> bool {
        let (is_open, likeness) = (now < self.open_until, self.likeness(sender));
        let is_admitted = match self.source {
            Some((source, _)) if source == sender => true,
            Some((source, heard)) => {
                let (held, has_gone) = (self.likeness(source), now >= heard + QUIET);
                let is_near = likeness >= held.min(Some(Likeness::SameHost));
                is_open && (likeness > held || has_gone && is_near)
            }
            None => likeness == Some(Likeness::Named) || is_open && likeness.is_some(),
        };
        if is_admitted {
            self.source = Some((sender, now));
        }
        is_admitted
    }

    /// Where to send.
    pub(super) fn destination(&self) -> Option<SocketAddr> {
        let named = self.named.filter(|named| may_name(self.signalling, named.ip()));
        self.source.map(|(source, _)| source).or(named)
    }

    fn likeness(&self, sender: SocketAddr) -> Option<Likeness> {
        let named_ip = self.named.map(|named| named.ip());
        if self.named == Some(sender) {
            Some(Likeness::Named)
        } else if [named_ip, Some(self.signalling)].contains(&Some(sender.ip())) {
            Some(Likeness::SameHost)
        } else {
            let is_hidden = named_ip.is_none_or(|ip| !is_public(ip) && ip != self.signalling);
            is_hidden.then_some(Likeness::Anywhere)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROXY: &str = "192.0.2.1:5060";

    fn verdicts(named: &str, packets: &[(u64, &str)]) -> (Vec<bool>, Option<String>) {
        let (start, proxy) = (Instant::now(), PROXY.parse::<SocketAddr>().unwrap());
        let mut latch = Latch::open(None, named.parse().ok(), proxy.ip(), start);
        let verdicts = packets.iter().map(|(millis, sender)| {
            latch.admits(sender.parse().unwrap(), start + Duration::from_millis(*millis))
        });
        (verdicts.collect(), latch.destination().map(|address| address.to_string()))
    }

    #[test]
    fn a_stranger_who_is_first_gets_nothing_of_a_public_phone() {
        let packets = [(0, "203.0.113.9:1"), (10, "198.51.100.1:9"), (20, "198.51.100.1:4000")];
        let (admitted, destination) = verdicts("198.51.100.1:4000", &packets);
        assert_eq!((admitted, &*destination.unwrap()), (vec![false, true, true], packets[2].1));
    }

    #[test]
    fn a_phone_behind_a_nat_is_found_but_only_at_first() {
        assert_eq!(verdicts("10.0.0.2:4000", &[]).1, None);
        assert_eq!(verdicts("10.0.0.2:4000", &[(3_000, "198.51.100.1:9")]).0, [false]);
        let packets = [(9, "198.51.100.1:9"), (20, "203.0.113.9:1"), (9_000, "192.0.2.1:2")];
        let (admitted, destination) = verdicts("10.0.0.2:4000", &packets);
        assert_eq!((admitted, &*destination.unwrap()), (vec![true, false, false], packets[0].1));
    }
}
