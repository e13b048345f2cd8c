//! Finds the session that a datagram is for, whichever thread received it.

use std::collections::HashMap;
use std::net::SocketAddr;

use crate::rtc;
use crate::session::SessionId;

/// Where a session lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Route {
    pub(crate) thread: usize,
    pub(crate) session: SessionId,
}

#[derive(Default)]
pub(crate) struct Directory {
    by_ufrag: HashMap<String, Route>,
    /// Only UDP addresses that have passed an ICE check.
    by_address: HashMap<SocketAddr, Route>,
}

/// What the directory holds for one session.
pub(super) struct Listing {
    route: Route,
    ufrag: String,
    addresses: Vec<SocketAddr>,
}

impl Directory {
    pub(super) fn find(&self, from: SocketAddr, datagram: &[u8]) -> Option<Route> {
        match rtc::is_stun(datagram) {
            true => self.find_ufrag(&rtc::addressee(datagram)?),
            false => self.by_address.get(&from).copied(),
        }
    }

    pub(super) fn find_ufrag(&self, ufrag: &str) -> Option<Route> {
        self.by_ufrag.get(ufrag).copied()
    }

    pub(super) fn list(&mut self, route: Route, ufrag: String) -> Listing {
        self.by_ufrag.insert(ufrag.clone(), route);
        Listing { route, ufrag, addresses: Vec::new() }
    }

    pub(super) fn rename(&mut self, listing: &mut Listing, ufrag: String) {
        self.by_ufrag.remove(&listing.ufrag);
        self.by_ufrag.insert(ufrag.clone(), listing.route);
        listing.ufrag = ufrag;
    }

    pub(super) fn has_address(&self, listing: &Listing, address: SocketAddr) -> bool {
        self.by_address.get(&address) == Some(&listing.route)
    }

    /// An address belongs to the session whose check it passed last.
    pub(super) fn add_address(&mut self, listing: &mut Listing, address: SocketAddr) {
        /// More than a device has interfaces, and few enough to bound what one peer can claim.
        const MAX_ADDRESSES: usize = 16;
        listing.addresses.retain(|known| *known != address);
        if listing.addresses.len() == MAX_ADDRESSES {
            self.forget(listing.addresses.remove(0), listing.route);
        }
        listing.addresses.push(address);
        self.by_address.insert(address, listing.route);
    }

    pub(super) fn unlist(&mut self, listing: Listing) {
        self.by_ufrag.remove(&listing.ufrag);
        listing.addresses.into_iter().for_each(|address| self.forget(address, listing.route));
    }

    fn forget(&mut self, address: SocketAddr, route: Route) {
        if self.by_address.get(&address) == Some(&route) {
            self.by_address.remove(&address);
        }
    }
}
