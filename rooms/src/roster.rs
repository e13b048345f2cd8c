//! Who is in a room. All changes and messages pass its one lock, so everyone sees one order.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde_json::Value;
use tokio::sync::{OwnedSemaphorePermit, watch};
use tympan_engine::EndpointId;

use crate::mailbox::Mailbox;
use crate::{Body, Message, NoSuchPeer, Peer, Purpose, Quality, Recipients, SendError};

#[derive(Default)]
pub(crate) struct Roster {
    seats: BTreeMap<EndpointId, Seat>,
    pub(crate) stopped: bool,
}

struct Seat {
    /// Dropping this tells the member that it is out.
    peer: watch::Sender<Arc<Peer>>,
    mailbox: Arc<Mailbox>,
    _place: OwnedSemaphorePermit,
}

impl Seat {
    fn is_in_call(&self) -> bool {
        self.peer.borrow().purpose == Purpose::Call
    }
}

impl Roster {
    pub(crate) fn is_empty(&self) -> bool {
        self.seats.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.seats.len()
    }

    pub(crate) fn peers(&self) -> impl Iterator<Item = Arc<Peer>> {
        self.seats.values().map(|seat| seat.peer.borrow().clone())
    }

    pub(crate) fn peer(&self, id: &str) -> Option<Arc<Peer>> {
        self.seats.get(id).map(|seat| seat.peer.borrow().clone())
    }

    /// Seats a peer whose id is free.
    pub(crate) fn add(
        &mut self,
        peer: Peer,
        place: OwnedSemaphorePermit,
    ) -> (watch::Receiver<Arc<Peer>>, Arc<Mailbox>) {
        let joined =
            |peer: &Peer| Body::Joined { peer: peer.id.clone(), metadata: peer.metadata.clone() };
        let mailbox = Arc::new(Mailbox::default());
        if peer.purpose == Purpose::Call {
            self.announce(&peer.id, joined(&peer));
            for present in self.peers().filter(|present| present.purpose == Purpose::Call) {
                mailbox.notify(notice(joined(&present)));
            }
        }
        let id = peer.id.clone();
        let (peer, watcher) = watch::channel(Arc::new(peer));
        self.seats.insert(id, Seat { peer, mailbox: mailbox.clone(), _place: place });
        (watcher, mailbox)
    }

    pub(crate) fn remove(&mut self, id: &str) -> Result<(), NoSuchPeer> {
        let (id, seat) = self.seats.remove_entry(id).ok_or_else(|| NoSuchPeer(id.into()))?;
        if seat.is_in_call() {
            self.announce(&id, Body::Left { peer: id.clone() });
        }
        Ok(())
    }

    pub(crate) fn stop(&mut self) {
        self.stopped = true;
        self.seats.clear();
    }

    pub(crate) fn change(
        &self,
        id: &str,
        change: impl FnOnce(&mut Peer),
    ) -> Result<(), NoSuchPeer> {
        let seat = self.seats.get(id).ok_or_else(|| NoSuchPeer(id.into()))?;
        seat.peer.send_modify(|peer| change(Arc::make_mut(peer)));
        Ok(())
    }

    /// It is no news to the member, who measured it.
    pub(crate) fn set_quality(&self, id: &str, quality: Quality) {
        if let Some(seat) = self.seats.get(id) {
            seat.peer.send_if_modified(|peer| {
                Arc::make_mut(peer).quality = quality;
                false
            });
        }
    }

    pub(crate) fn set_metadata(&mut self, id: &str, metadata: Value) -> Result<(), NoSuchPeer> {
        self.change(id, |peer| peer.metadata = metadata.clone())?;
        if self.seat_in_call(id).is_some() {
            self.announce(&id.into(), Body::Updated { peer: id.into(), metadata });
        }
        Ok(())
    }

    pub(crate) fn send(
        &self,
        from: Option<&EndpointId>,
        to: Recipients,
        data: Value,
    ) -> Result<(), SendError> {
        if from.is_some_and(|from| self.seat_in_call(from.as_str()).is_none()) {
            return Err(SendError::NotInCall);
        }
        let named: BTreeSet<_>;
        let seats: Vec<_> = match to {
            Recipients::Others => self.others_in_call(from).collect(),
            Recipients::Peers(ids) => {
                named = ids.into_iter().collect();
                let seats = named.iter().map(|id| match self.seat_in_call(id.as_str()) {
                    Some(seat) => Ok((id, seat)),
                    None => Err(SendError::NoSuchPeer(id.clone())),
                });
                seats.collect::<Result<_, _>>()?
            }
        };
        let message = Arc::new(Message { from: from.cloned(), body: Body::Data(data) });
        let missed = seats.into_iter().filter(|(_, seat)| !seat.mailbox.offer(&message));
        let missed: Vec<_> = missed.map(|(id, _)| id.clone()).collect();
        if missed.is_empty() { Ok(()) } else { Err(SendError::Backlog(missed)) }
    }

    /// Tells one peer, and removes it if it is hopelessly behind.
    pub(crate) fn notify(&mut self, id: &str, body: Body) {
        let Some(Seat { mailbox, .. }) = self.seat_in_call(id) else { return };
        mailbox.notify(notice(body));
        if mailbox.overflows(self.seats.len()) {
            _ = self.remove(id);
        }
    }

    fn seat_in_call(&self, id: &str) -> Option<&Seat> {
        self.seats.get(id).filter(|seat| seat.is_in_call())
    }

    fn others_in_call(
        &self,
        but: Option<&EndpointId>,
    ) -> impl Iterator<Item = (&EndpointId, &Seat)> {
        self.seats.iter().filter(move |(id, seat)| Some(*id) != but && seat.is_in_call())
    }

    /// Tells the others in the call about `subject`, and removes those that are hopelessly behind.
    fn announce(&mut self, subject: &EndpointId, body: Body) {
        let mut news = vec![(subject.clone(), notice(body))];
        while let Some((subject, next)) = news.pop() {
            let mut behind = Vec::new();
            for (id, seat) in self.others_in_call(Some(&subject)) {
                seat.mailbox.notify(next.clone());
                behind.extend(seat.mailbox.overflows(self.seats.len()).then(|| id.clone()));
            }
            for peer in behind {
                self.seats.remove(&peer);
                news.push((peer.clone(), notice(Body::Left { peer })));
            }
        }
    }
}

fn notice(body: Body) -> Arc<Message> {
    Arc::new(Message { from: None, body })
}
