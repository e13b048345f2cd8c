use std::collections::BTreeMap;

use tympan_engine::EndpointId;

/// What a peer may do with media.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Rights {
    publish: bool,
    subscribe: bool,
    audience: Option<Vec<EndpointId>>,
    stream_audiences: BTreeMap<String, Vec<EndpointId>>,
}

impl Rights {
    /// May publish to everyone, and subscribe.
    pub fn all() -> Self {
        Self { publish: true, subscribe: true, audience: None, stream_audiences: BTreeMap::new() }
    }

    /// Whether the peer may publish.
    pub fn publish(self, publish: bool) -> Self {
        Self { publish, ..self }
    }

    /// Whether the peer may receive the tracks of others.
    pub fn subscribe(self, subscribe: bool) -> Self {
        Self { subscribe, ..self }
    }

    /// Lets only these endpoints see the peer's tracks. HLS and recorders are endpoints too.
    pub fn audience(self, endpoints: impl IntoIterator<Item: Into<EndpointId>>) -> Self {
        Self { audience: Some(id_set(endpoints)), ..self }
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

    /// Whether the peer may publish.
    pub fn may_publish(&self) -> bool {
        self.publish
    }

    /// Whether the peer may receive the tracks of others.
    pub fn may_subscribe(&self) -> bool {
        self.subscribe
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
