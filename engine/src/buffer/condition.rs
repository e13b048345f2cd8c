//! What the changes on a variant add up to.

use std::sync::Arc;

use crate::{Format, Item, Pause};

/// How a variant stands at one point: all that a reader who starts there must be told.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub(crate) format: Arc<Format>,
    pub(crate) paused: Option<Pause>,
    pub(crate) speaking: bool,
}

impl Condition {
    pub(crate) fn new(format: Arc<Format>) -> Self {
        Self { format, paused: None, speaking: false }
    }

    /// Takes in `item`, and says whether it is news. Whatever is not a lasting change always is.
    pub(crate) fn apply(&mut self, item: &Item) -> bool {
        fn change<T: PartialEq>(value: &mut T, new: T) -> bool {
            std::mem::replace(value, new) != *value
        }
        match item {
            Item::Format(format) => change(&mut self.format, format.clone()),
            Item::Paused(pause) => change(&mut self.paused, Some(*pause)),
            Item::Resumed => change(&mut self.paused, None),
            Item::Speaking(speaking) => change(&mut self.speaking, *speaking),
            _ => true,
        }
    }

    /// The changes that lead here from anywhere.
    pub(crate) fn items(&self) -> [Item; 3] {
        [
            Item::Format(self.format.clone()),
            self.paused.map_or(Item::Resumed, Item::Paused),
            Item::Speaking(self.speaking),
        ]
    }
}
