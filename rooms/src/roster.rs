//! Who is in a room. All changes and messages pass its one lock, so everyone sees one order.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use serde_json::Value;
use tokio::sync::{OwnedSemaphorePermit, broadcast, mpsc, watch};
use tympan_engine::EndpointId;

use crate::mailbox::{Mailbox, SENDER_SHARE};
use crate::{
    Body, Dismissal, Holder, Message, NoSuchPeer, Peer, Purpose, Recipients, Rights, SendError,
    Sent,
};

#[derive(Default)]
pub(crate) struct Roster {
    seats: BTreeMap<EndpointId, Seat>,
    /// The peers in the call who know of each other. A hidden one costs only its own seat.
    announced: BTreeMap<EndpointId, Arc<Mailbox>>,
    held: HashMap<Holder, usize>,
    arrivals: u64,
    /// The endpoints that take messages without being peers.
    messengers: BTreeMap<EndpointId, mpsc::Sender<Arc<Sent>>>,
    followers: Option<broadcast::Sender<Arc<Sent>>>,
    pub(crate) stopped: bool,
}

struct Seat {
    /// Dropping this tells the member that it is out.
    peer: watch::Sender<Arc<Peer>>,
    mailbox: Arc<Mailbox>,
    arrival: u64,
    /// The announced peers whose tracks it has been told of. While hidden it knows only these.
    publishers: BTreeSet<EndpointId>,
    /// Whether it is among anyone's publishers.
    has_published: bool,
    /// A hidden peer that has sent a message can be answered.
    has_written: bool,
    _place: Option<OwnedSemaphorePermit>,
}

impl Seat {
    fn is_in_call(&self) -> bool {
        self.peer.borrow().purpose == Purpose::Call
    }

    fn is_hidden(&self) -> bool {
        self.peer.borrow().rights.is_hidden()
    }

    fn introduction(&self) -> Body {
        let peer = self.peer.borrow();
        Body::Joined { peer: peer.id.clone(), metadata: peer.metadata.clone() }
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

    /// Each peer with a number that is higher the later it came.
    pub(crate) fn by_arrival(&self) -> impl Iterator<Item = (u64, Arc<Peer>)> {
        self.seats.values().map(|seat| seat.arrival).zip(self.peers())
    }

    pub(crate) fn peer(&self, id: &str) -> Option<Arc<Peer>> {
        self.seats.get(id).map(|seat| seat.peer.borrow().clone())
    }

    /// How many seats the holder of `peer` has.
    pub(crate) fn held_by(&self, peer: &Peer) -> usize {
        peer.holder.and_then(|holder| self.held.get(&holder).copied()).unwrap_or(0)
    }

    /// Seats a peer whose id is free.
    pub(crate) fn add(
        &mut self,
        peer: Peer,
        place: Option<OwnedSemaphorePermit>,
    ) -> (watch::Receiver<Arc<Peer>>, Arc<Mailbox>) {
        let (id, is_announced) = (peer.id.clone(), peer.is_announced());
        if let Some(holder) = peer.holder {
            *self.held.entry(holder).or_default() += 1;
        }
        self.arrivals += 1;
        let ((peer, watcher), mailbox) =
            (watch::channel(Arc::new(peer)), Arc::<Mailbox>::default());
        let seat = Seat {
            peer,
            mailbox: mailbox.clone(),
            arrival: self.arrivals,
            publishers: BTreeSet::new(),
            has_published: false,
            has_written: false,
            _place: place,
        };
        self.seats.insert(id.clone(), seat);
        if is_announced {
            self.reveal(&id);
        }
        (watcher, mailbox)
    }

    pub(crate) fn remove(&mut self, id: &str) -> Result<(), NoSuchPeer> {
        let (id, _) = self.seats.get_key_value(id).ok_or_else(|| NoSuchPeer(id.into()))?;
        self.remove_all(vec![id.clone()]);
        Ok(())
    }

    /// Removes a peer against its will.
    pub(crate) fn dismiss(&mut self, id: &str, why: Dismissal) -> Result<(), NoSuchPeer> {
        self.note(id, |peer| peer.dismissal = Some(why));
        self.remove(id)
    }

    pub(crate) fn stop(&mut self, why: Dismissal) {
        self.seats.keys().for_each(|id| self.note(id.as_str(), |peer| peer.dismissal = Some(why)));
        *self = Self { stopped: true, ..Self::default() };
    }

    pub(crate) fn change_rights(
        &mut self,
        id: &str,
        change: impl FnOnce(Rights) -> Rights,
    ) -> Result<(), NoSuchPeer> {
        let peer = self.change(id, |peer| peer.rights = change(peer.rights.clone()))?;
        match (self.announced.contains_key(id), peer.is_announced()) {
            (false, true) => self.reveal(&peer.id),
            (true, false) => self.hide(&peer.id),
            _ => {}
        }
        Ok(())
    }

    /// Changes something that is no news to the member.
    pub(crate) fn note(&self, id: &str, change: impl FnOnce(&mut Peer)) {
        if let Some(seat) = self.seats.get(id) {
            seat.peer.send_if_modified(|peer| {
                change(Arc::make_mut(peer));
                false
            });
        }
    }

    pub(crate) fn set_metadata(&mut self, id: &str, metadata: Value) -> Result<(), NoSuchPeer> {
        let peer = self.change(id, |peer| peer.metadata = metadata.clone())?;
        if peer.is_announced() {
            let behind = self.announce(&peer.id, Body::Updated { peer: peer.id.clone(), metadata });
            self.remove_all(behind);
        }
        Ok(())
    }

    pub(crate) fn add_messenger(&mut self, id: EndpointId, inbox: mpsc::Sender<Arc<Sent>>) {
        self.messengers.retain(|_, inbox| !inbox.is_closed());
        self.messengers.extend((!self.stopped).then_some((id, inbox)));
    }

    pub(crate) fn follow_messages(&mut self) -> broadcast::Receiver<Arc<Sent>> {
        let receiver =
            self.followers.get_or_insert_with(|| broadcast::Sender::new(SENDER_SHARE)).subscribe();
        self.followers.take_if(|_| self.stopped);
        receiver
    }

    /// Delivers a peer's message, if it may send one.
    pub(crate) fn send(
        &mut self,
        from: &EndpointId,
        to: Recipients,
        data: Value,
    ) -> Result<(), SendError> {
        let sender = self.seats.get_mut(from).filter(|seat| seat.is_in_call());
        let sender = sender.ok_or(SendError::NotInCall)?;
        if !sender.peer.borrow().rights.may_message() {
            return Err(SendError::Forbidden);
        }
        sender.has_written = true;
        self.deliver(Some(from), to, data)
    }

    pub(crate) fn deliver(
        &mut self,
        from: Option<&EndpointId>,
        to: Recipients,
        data: Value,
    ) -> Result<(), SendError> {
        self.messengers.retain(|_, inbox| !inbox.is_closed());
        // No error may tell a peer that a hidden one is there.
        let is_known = |seat: &Seat| from.is_none() || !seat.is_hidden() || seat.has_written;
        let (seats, messengers): (Vec<_>, Vec<_>) = match &to {
            Recipients::Others => {
                let others = self.seats.iter().filter(|(id, _)| Some(*id) != from);
                let messengers = self.messengers.iter().filter(|(id, _)| Some(*id) != from);
                (others.filter(|(_, seat)| seat.is_in_call()).collect(), messengers.collect())
            }
            Recipients::Peers(ids) => {
                let named = BTreeSet::from_iter(ids);
                let peers = named.iter().filter(|id| !self.messengers.contains_key(**id));
                let seats = peers.map(|&id| match self.seat_in_call(id.as_str()) {
                    Some(seat) if is_known(seat) => Ok((id, seat)),
                    _ => Err(SendError::NoSuchPeer(id.clone())),
                });
                let messengers = self.messengers.iter().filter(|(id, _)| named.contains(id));
                (seats.collect::<Result<_, _>>()?, messengers.collect())
            }
        };
        let sent = Arc::new(Sent { from: from.cloned(), to: to.clone(), data: data.clone() });
        let message = Arc::new(Message { from: from.cloned(), body: Body::Data(data) });
        let missed = seats.into_iter().filter(|(_, seat)| !seat.mailbox.offer(&message));
        let missed = missed.filter(|(_, seat)| is_known(seat)).map(|(id, _)| id);
        let behind =
            messengers.into_iter().filter(|(_, inbox)| inbox.try_send(sent.clone()).is_err());
        let missed = Vec::from_iter(missed.chain(behind.map(|(id, _)| id)).cloned());
        self.followers.take_if(|followers| followers.send(sent).is_err());
        if missed.is_empty() { Ok(()) } else { Err(SendError::Backlog(missed)) }
    }

    /// Tells one peer, and removes it if it is hopelessly behind.
    pub(crate) fn notify(&mut self, id: &str, body: Body) {
        if let Body::TrackAdded { peer: publisher, .. } = &body {
            self.introduce(publisher, id);
        }
        let Some(Seat { mailbox, .. }) = self.seat_in_call(id) else { return };
        if !mailbox.notify(notice(body), self.announced.len()) {
            _ = self.remove(id);
        }
    }

    fn change(&self, id: &str, change: impl FnOnce(&mut Peer)) -> Result<Arc<Peer>, NoSuchPeer> {
        let seat = self.seats.get(id).ok_or_else(|| NoSuchPeer(id.into()))?;
        seat.peer.send_modify(|peer| change(Arc::make_mut(peer)));
        Ok(seat.peer.borrow().clone())
    }

    fn seat_in_call(&self, id: &str) -> Option<&Seat> {
        self.seats.get(id).filter(|seat| seat.is_in_call())
    }

    /// A hidden peer learns of a publisher with the first track that it may see.
    fn introduce(&mut self, publisher: &EndpointId, to: &str) {
        let origin = self.seats.get_mut(publisher);
        let Some(origin) = origin.filter(|_| self.announced.contains_key(publisher)) else {
            return;
        };
        origin.has_published = true;
        let introduction = origin.introduction();
        if let Some(seat) = self.seats.get_mut(to).filter(|seat| seat.is_in_call())
            && seat.publishers.insert(publisher.clone())
            && seat.is_hidden()
        {
            seat.mailbox.notify(notice(introduction), self.announced.len());
        }
    }

    /// The announced peers that `seat` knows of only while it is announced itself.
    fn bystanders<'a>(
        &'a self,
        seat: &'a Seat,
    ) -> impl Iterator<Item = (&'a EndpointId, &'a Seat)> {
        let ids = self.announced.keys().filter(|id| !seat.publishers.contains(*id));
        ids.filter_map(|id| self.seats.get_key_value(id))
    }

    fn reveal(&mut self, id: &EndpointId) {
        let Some(seat) = self.seats.get(id) else { return };
        for (_, other) in self.bystanders(seat) {
            seat.mailbox.notify(notice(other.introduction()), self.announced.len());
        }
        let behind = self.announce(id, seat.introduction());
        self.announced.insert(id.clone(), seat.mailbox.clone());
        self.remove_all(behind);
    }

    fn hide(&mut self, id: &EndpointId) {
        let behind = self.withdraw(id);
        if let Some(seat) = self.seats.get(id) {
            for (other, _) in self.bystanders(seat) {
                seat.mailbox
                    .notify(notice(Body::Left { peer: other.clone() }), self.announced.len());
            }
        }
        self.remove_all(behind);
    }

    /// Also removes those who fall hopelessly behind with the news of it.
    fn remove_all(&mut self, mut ids: Vec<EndpointId>) {
        while let Some(id) = ids.pop() {
            ids.extend(self.withdraw(&id));
            let holder = self.seats.remove(&id).and_then(|seat| seat.peer.borrow().holder);
            if let Some(holder) = holder
                && let Some(count @ 2..) = self.held.remove(&holder)
            {
                self.held.insert(holder, count - 1);
            }
        }
    }

    /// Tells all who know of a peer that it has left. Returns those who are hopelessly behind.
    fn withdraw(&mut self, id: &EndpointId) -> Vec<EndpointId> {
        if self.announced.remove(id).is_none() {
            return Vec::new();
        }
        let behind = self.announce(id, Body::Left { peer: id.clone() });
        if self.seats.get_mut(id).is_some_and(|seat| std::mem::take(&mut seat.has_published)) {
            self.seats.values_mut().for_each(|seat| _ = seat.publishers.remove(id));
        }
        behind
    }

    /// Shares one notice among all who know of `subject`. Returns those who are hopelessly behind.
    fn announce(&self, subject: &EndpointId, body: Body) -> Vec<EndpointId> {
        let has_published = self.seats.get(subject).is_some_and(|seat| seat.has_published);
        let hidden = has_published.then_some(&self.seats).into_iter().flatten();
        let hidden =
            hidden.filter(|(_, seat)| seat.is_hidden() && seat.publishers.contains(subject));
        let all = self.announced.iter().chain(hidden.map(|(id, seat)| (id, &seat.mailbox)));
        let (notice, crowd) = (notice(body), self.announced.len());
        let behind =
            all.filter(|(id, mailbox)| *id != subject && !mailbox.notify(notice.clone(), crowd));
        behind.map(|(id, _)| id.clone()).collect()
    }
}

fn notice(body: Body) -> Arc<Message> {
    Arc::new(Message { from: None, body })
}
