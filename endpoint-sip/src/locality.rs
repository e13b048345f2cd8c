//! How far an IP address reaches, and so where a peer may send us.

use std::net::IpAddr;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    Machine,
    Link,
    Site,
    World,
}

fn reach(ip: IpAddr) -> Option<Reach> {
    let ip = ip.to_canonical();
    Some(match ip {
        _ if ip.is_unspecified() || ip.is_multicast() => return None,
        _ if ip.is_loopback() => Reach::Machine,
        IpAddr::V4(ip) if ip.is_broadcast() => return None,
        IpAddr::V4(ip) if ip.is_link_local() => Reach::Link,
        // 100.64.0.0/10 is behind a carrier's NAT.
        IpAddr::V4(ip) if ip.is_private() || ip.to_bits() >> 22 == 0x191 => Reach::Site,
        IpAddr::V6(ip) if ip.is_unicast_link_local() => Reach::Link,
        IpAddr::V6(ip) if ip.is_unique_local() => Reach::Site,
        _ => Reach::World,
    })
}

pub(crate) fn is_public(ip: IpAddr) -> bool {
    reach(ip) == Some(Reach::World)
}

/// Whether we send to `named` on the word of `peer`. A peer cannot point us at a network that is
/// more private than its own: it is either behind a NAT, or probing ours.
pub(crate) fn may_name(peer: IpAddr, named: IpAddr) -> bool {
    reach(named).is_some_and(|named| Some(named) >= reach(peer))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_names_nothing_more_private_than_itself() {
        let ladder = ["127.0.0.1", "fe80::1", "100.64.0.1", "192.0.2.1"];
        let ladder = ladder.map(|ip| ip.parse::<IpAddr>().unwrap());
        for (rung, peer) in ladder.into_iter().enumerate() {
            assert_eq!(ladder.map(|named| may_name(peer, named)), [0, 1, 2, 3].map(|n| n >= rung));
            for nowhere in ["0.0.0.0", "224.0.0.1", "255.255.255.255", "::"] {
                assert!(!may_name(peer, nowhere.parse().unwrap()));
            }
        }
        assert!(!may_name(ladder[3], "::ffff:10.0.0.1".parse().unwrap()));
    }
}
