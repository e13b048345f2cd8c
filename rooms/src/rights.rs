use std::collections::BTreeMap;

use tympan_engine::{Codec, EndpointId, Kind};

/// What a peer may do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Rights {
    publish: bool,
    subscribe: bool,
    message: bool,
    hidden: bool,
    muted: Vec<Kind>,
    codecs: Vec<Codec>,
    audience: Option<Vec<EndpointId>>,
    stream_audiences: BTreeMap<String, Vec<EndpointId>>,
}

impl Rights {
    /// May publish to everyone, subscribe and send messages.
    pub fn all() -> Self {
        Self {
            publish: true,
            subscribe: true,
            message: true,
            hidden: false,
            muted: Vec::new(),
            codecs: Vec::new(),
            audience: None,
            stream_audiences: BTreeMap::new(),
        }
    }

    /// Whether the peer may publish.
    pub fn publish(self, publish: bool) -> Self {
        Self { publish, ..self }
    }

    /// Whether the peer may receive the tracks of others.
    pub fn subscribe(self, subscribe: bool) -> Self {
        Self { subscribe, ..self }
    }

    /// Whether the peer may send messages.
    pub fn message(self, message: bool) -> Self {
        Self { message, ..self }
    }

    /// Whether the peer only listens in on a call: it is announced to nobody, publishes nothing,
    /// and is told only of those who publish.
    pub fn hidden(self, hidden: bool) -> Self {
        Self { hidden, ..self }
    }

    /// Whether the peer's tracks of this kind are held muted, whatever it does itself.
    pub fn mute(mut self, kind: Kind, muted: bool) -> Self {
        self.muted.retain(|other| *other != kind);
        self.muted.extend(muted.then_some(kind));
        self.muted.sort_by_key(|kind| *kind != Kind::Audio);
        self
    }

    /// The codecs that the peer may begin tracks in, best first. A kind of which none is named
    /// is not restricted.
    pub fn codecs(self, codecs: impl IntoIterator<Item = Codec>) -> Self {
        Self { codecs: codecs.into_iter().collect(), ..self }
    }

    /// Lets only these endpoints see the peer's tracks. HLS and recorders are endpoints too.
    pub fn audience(self, endpoints: impl IntoIterator<Item: Into<EndpointId>>) -> Self {
        Self { audience: Some(id_set(endpoints)), ..self }
    }

    /// Takes back [`audience`](Self::audience), so that everyone sees the peer's tracks.
    pub fn without_audience(self) -> Self {
        Self { audience: None, ..self }
    }

    /// Gives one of the peer's streams an audience of its own, in place of the general one.
    pub fn stream_audience(
        mut self,
        stream: impl Into<String>,
        endpoints: impl IntoIterator<Item: Into<EndpointId>>,
    ) -> Self {
        self.stream_audiences.insert(stream.into(), id_set(endpoints));
        self
    }

    /// Whether the peer may publish. A hidden one may not, since its tracks would name it.
    pub fn may_publish(&self) -> bool {
        self.publish && !self.hidden
    }

    /// Whether the peer may receive the tracks of others.
    pub fn may_subscribe(&self) -> bool {
        self.subscribe
    }

    /// Whether the peer may send messages.
    pub fn may_message(&self) -> bool {
        self.message
    }

    /// Whether the peer is [hidden](Self::hidden).
    pub fn is_hidden(&self) -> bool {
        self.hidden
    }

    /// The kinds of track that are held muted, audio first.
    pub fn muted(&self) -> &[Kind] {
        &self.muted
    }

    /// Those of `available` that the peer may publish in, best first.
    pub fn codecs_among(&self, available: &[Codec]) -> Vec<Codec> {
        let is_free = |codec: &&Codec| self.codecs.iter().all(|named| named.kind() != codec.kind());
        let named = self.codecs.iter().filter(|codec| available.contains(codec));
        named.chain(available.iter().filter(is_free)).copied().collect()
    }

    /// Who may see this stream of the peer's, in order of id; `None` for everyone.
    pub fn audience_of(&self, stream: &str) -> Option<&[EndpointId]> {
        self.stream_audiences.get(stream).or(self.audience.as_ref()).map(Vec::as_slice)
    }
}

/// Sorted, so that equal audiences compare equal.
fn id_set(endpoints: impl IntoIterator<Item: Into<EndpointId>>) -> Vec<EndpointId> {
    let mut ids: Vec<_> = endpoints.into_iter().map(Into::into).collect();
    ids.sort();
    ids.dedup();
    ids
}
