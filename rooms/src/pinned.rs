//! The metadata that the application has set, which a peer cannot overwrite.

use serde_json::Value;

/// An object pins its keys, null pins nothing, and any other value pins all of the metadata.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Pinned(pub(crate) Value);

impl Pinned {
    pub(crate) fn add(&mut self, more: Value) {
        self.0 = Self(more).over(self.0.take());
    }

    /// A peer's own metadata, with every pinned key.
    pub(crate) fn over(&self, own: Value) -> Value {
        match (&self.0, own) {
            (Value::Null, own) => own,
            (Value::Object(pinned), Value::Object(mut own)) => {
                own.extend(pinned.clone());
                own.into()
            }
            (pinned, _) => pinned.clone(),
        }
    }

    /// A track's metadata, whose keys override its peer's wherever both are shown.
    pub(crate) fn correct(&self, mut track: Value) -> Value {
        for (key, value) in track.as_object_mut().into_iter().flatten() {
            if let Some(pinned) = self.0.get(key) {
                value.clone_from(pinned);
            }
        }
        track
    }
}
