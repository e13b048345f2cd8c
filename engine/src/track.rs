//! Tracks, and how a publisher describes one.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::Value;

use crate::audience::Subscriber;
use crate::buffer::Buffer;
use crate::id::Seat;
use crate::room::Room;
use crate::{EndpointId, Format, Kind, Pause, PublishError, Role, RoomTime, TrackId, VariantId};

/// More layers than any encoder makes.
const MAX_VARIANTS: usize = 16;

/// A track to be published.
#[derive(Clone, Debug)]
pub struct TrackSpec {
    format: Format,
    stream: Option<String>,
    metadata: Value,
    sources: Option<Vec<TrackId>>,
    audience: Option<BTreeSet<EndpointId>>,
}

impl TrackSpec {
    /// A track in this format that everyone in the room can read.
    pub fn new(format: Format) -> Self {
        Self { format, stream: None, metadata: Value::Null, sources: None, audience: None }
    }

    /// Groups it with the endpoint's other tracks of this stream, as a camera with its
    /// microphone. The default is the endpoint's id.
    #[must_use]
    pub fn stream(self, stream: impl Into<String>) -> Self {
        Self { stream: Some(stream.into()), ..self }
    }

    /// Says something about it, for the application and other endpoints.
    #[must_use]
    pub fn metadata(self, metadata: Value) -> Self {
        Self { metadata, ..self }
    }

    /// Lets only these endpoints see and read it, and whatever is derived from it.
    #[must_use]
    pub fn audience(mut self, endpoints: impl IntoIterator<Item: Into<EndpointId>>) -> Self {
        self.narrow_audience(endpoints.into_iter().map(Into::into).collect());
        self
    }

    /// Marks it as made from these tracks. Only endpoints that may read them all may read it.
    #[must_use]
    pub fn derived_from<'a>(mut self, sources: impl IntoIterator<Item = &'a Track>) -> Self {
        self.sources.get_or_insert_default();
        for source in sources {
            self.sources.get_or_insert_default().push(source.id());
            if let Some(audience) = &source.0.audience {
                self.narrow_audience(audience.iter().chain([source.origin()]).cloned().collect());
            }
        }
        self
    }

    fn narrow_audience(&mut self, mut allowed: BTreeSet<EndpointId>) {
        if let Some(before) = &self.audience {
            allowed.retain(|id| before.contains(id));
        }
        self.audience = Some(allowed);
    }
}

/// A track in a room. Clones are cheap, and always tell its present metadata and format.
#[derive(Clone)]
pub struct Track(Arc<Shared>);

struct Shared {
    id: TrackId,
    origin: EndpointId,
    publisher: Seat,
    role: Role,
    stream: String,
    kind: Kind,
    sources: Option<Vec<TrackId>>,
    audience: Option<BTreeSet<EndpointId>>,
    metadata: Mutex<Arc<Value>>,
    variants: Vec<Variant>,
}

impl Track {
    pub(crate) fn new(
        spec: TrackSpec,
        variants: Vec<String>,
        Subscriber { seat, id: origin, role, .. }: &Subscriber,
        room: &Room,
    ) -> Result<Self, PublishError> {
        spec.format.check().map_err(PublishError::Invalid)?;
        if !(1..=MAX_VARIANTS).contains(&variants.len()) {
            return Err(PublishError::Invalid("it must have 1 to 16 variants"));
        }
        if variants.iter().collect::<BTreeSet<_>>().len() < variants.len() {
            return Err(PublishError::Invalid("two of its variants have the same name"));
        }
        let format = Arc::new(spec.format);
        let variants = variants.into_iter().enumerate().map(|(index, name)| Variant {
            id: VariantId(index),
            name,
            buffer: Arc::new(Buffer::new(
                format.clone(),
                room.clock.clone(),
                room.activity.clone(),
            )),
        });
        Ok(Self(Arc::new(Shared {
            id: TrackId::next(),
            origin: origin.clone(),
            publisher: *seat,
            role: *role,
            stream: spec.stream.unwrap_or_else(|| origin.to_string()),
            kind: format.kind(),
            sources: spec.sources,
            audience: spec.audience,
            metadata: Mutex::new(Arc::new(spec.metadata)),
            variants: variants.collect(),
        })))
    }

    /// Its id.
    pub fn id(&self) -> TrackId {
        self.0.id
    }

    /// The endpoint that publishes it.
    pub fn origin(&self) -> &EndpointId {
        &self.0.origin
    }

    /// That endpoint's [role](crate::Endpoint::role).
    pub fn origin_role(&self) -> Role {
        self.0.role
    }

    /// Whether `other` belongs to the same stream of the same endpoint.
    pub fn is_beside(&self, other: &Self) -> bool {
        (self.origin(), self.stream()) == (other.origin(), other.stream())
    }

    /// Its stream. Tracks of one origin and stream belong together.
    pub fn stream(&self) -> &str {
        &self.0.stream
    }

    /// Whether it is audio, video or text.
    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    /// The present format of its first variant.
    pub fn format(&self) -> Arc<Format> {
        self.0.variants[0].format()
    }

    /// Its present metadata.
    pub fn metadata(&self) -> Arc<Value> {
        self.0.metadata.lock().clone()
    }

    /// Its simulcast layers, in the publisher's order. There is at least one.
    pub fn variants(&self) -> &[Variant] {
        &self.0.variants
    }

    /// Whether it has left the room. Its readers may have more to read.
    pub fn has_ended(&self) -> bool {
        self.buffers().any(|buffer| buffer.has_ended())
    }

    /// Whether it is made from other tracks.
    pub fn is_derived(&self) -> bool {
        self.0.sources.is_some()
    }

    /// The tracks that it is made from.
    pub fn sources(&self) -> &[TrackId] {
        self.0.sources.as_deref().unwrap_or_default()
    }

    /// Whether only some endpoints may read it.
    pub fn has_audience(&self) -> bool {
        self.0.audience.is_some()
    }

    /// Those endpoints, if it has an audience.
    pub fn audience(&self) -> Option<impl Iterator<Item = &EndpointId>> {
        self.0.audience.as_ref().map(BTreeSet::iter)
    }

    /// Why it is paused, if none of its variants flows or would for a reader. It is muted only if
    /// all of them are.
    pub fn paused(&self) -> Option<Pause> {
        let mut pauses = self.variants().iter().map(Variant::paused);
        pauses.try_fold(Pause::Muted, |so_far, pause| match pause? {
            Pause::Muted => Some(so_far),
            Pause::Inactive => Some(Pause::Inactive),
            Pause::Unread => None,
        })
    }

    pub(crate) fn publisher(&self) -> Seat {
        self.0.publisher
    }

    /// Whether it is for everyone, or its audience has this name.
    pub(crate) fn admits(&self, name: Option<&str>) -> bool {
        self.0.audience.as_ref().is_none_or(|names| name.is_some_and(|name| names.contains(name)))
    }

    pub(crate) fn is_visible_to(&self, subscriber: &Subscriber) -> bool {
        let audience = self.0.audience.as_ref();
        subscriber.seat == self.publisher() || audience.is_none_or(|names| subscriber.is_in(names))
    }

    pub(crate) fn set_metadata(&self, metadata: Arc<Value>) {
        *self.0.metadata.lock() = metadata;
    }

    pub(crate) fn buffers(&self) -> impl Iterator<Item = &Arc<Buffer>> {
        self.0.variants.iter().map(|variant| &variant.buffer)
    }
}

impl PartialEq for Track {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for Track {}

impl fmt::Debug for Track {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Track")
            .field("id", &self.id())
            .field("origin", self.origin())
            .field("stream", &self.stream())
            .field("kind", &self.kind())
            .finish_non_exhaustive()
    }
}

/// One simulcast layer of a track.
pub struct Variant {
    id: VariantId,
    name: String,
    pub(crate) buffer: Arc<Buffer>,
}

impl Variant {
    /// What a reader selects it by.
    pub fn id(&self) -> VariantId {
        self.id
    }

    /// The publisher's name for it; empty where a track has only the one.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its present format.
    pub fn format(&self) -> Arc<Format> {
        self.buffer.condition().format
    }

    /// Its payload's bits a second over the last two seconds of media; 0 until a quarter of a
    /// second has been written. A pause does not lower it.
    pub fn bitrate(&self) -> u64 {
        self.bitrate_up_to(u8::MAX)
    }

    /// The part of its [`bitrate`](Self::bitrate) that is in this temporal layer and those below.
    pub fn bitrate_up_to(&self, temporal_layer: u8) -> u64 {
        self.buffer.bitrate_up_to(temporal_layer)
    }

    /// The latest room time that has been written to it, if any has.
    pub fn latest_time(&self) -> Option<RoomTime> {
        self.buffer.latest_time()
    }

    /// Whether its publisher hears speech on it.
    pub fn is_speaking(&self) -> bool {
        self.buffer.condition().speaking
    }

    /// Why it is paused, if it is.
    pub fn paused(&self) -> Option<Pause> {
        self.buffer.condition().paused
    }

    /// Whether it flows, or would for a reader.
    pub fn is_available(&self) -> bool {
        matches!(self.paused(), None | Some(Pause::Unread))
    }
}

impl fmt::Debug for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Variant").field(&self.id.0).field(&self.name).finish()
    }
}
