//! What an export lacks, and why.

use std::sync::Arc;

use parking_lot::Mutex;

/// Nobody would read more.
const MOST: usize = 1_000;

/// Clones are the same.
#[derive(Clone, Debug, Default)]
pub(crate) struct Warnings(Arc<Mutex<Vec<String>>>);

impl Warnings {
    /// Audio is read for the picture of a mix too, and its damage is told only once.
    pub(crate) fn add(&self, warning: String) {
        let mut all = self.0.lock();
        if all.len() < MOST && !all.contains(&warning) {
            all.push(warning);
        }
    }

    pub(crate) fn add_damaged_audio(&self, frames: u64) {
        if frames > 0 {
            self.add(format!("the audio has undecodable frames: {frames} left out"));
        }
    }

    pub(crate) fn to_vec(&self) -> Vec<String> {
        self.0.lock().clone()
    }
}
