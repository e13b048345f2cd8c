//! The parameter sets that are in force in an H.264 or H.265 stream.

use super::bits::Bits;
use super::nal::{self, Role, Syntax};
use super::{Description, h264, h265};

/// An `avcC` counts its sequence parameter sets in five bits.
const MAX_SETS: usize = 31;
/// For all sets together, since they may be sent again before each keyframe. Real ones have tens
/// of bytes, and hundreds with scaling lists.
const MAX_SIZE: usize = 4_096;

#[derive(Clone, Debug)]
pub(crate) struct ParameterSets {
    syntax: Syntax,
    /// In the order that a decoder needs them.
    sets: Vec<Vec<u8>>,
}

impl ParameterSets {
    /// The sets in an `avcC`, an `hvcC` or an Annex B stream; none if it is malformed.
    pub(crate) fn from_config(syntax: Syntax, config: &[u8]) -> Self {
        let units = match (config, syntax) {
            ([0, 0, ..], _) => Some(nal::annex_b_units(config).collect()),
            (_, Syntax::H264) => h264::record_units(config),
            (_, Syntax::H265) => h265::record_units(config),
        };
        let mut sets = Self { syntax, sets: Vec::new() };
        sets.learn(units.unwrap_or_default().into_iter());
        sets
    }

    pub(crate) fn syntax(&self) -> Syntax {
        self.syntax
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.sets.iter().map(Vec::as_slice)
    }

    pub(crate) fn with_role(&self, role: Role) -> impl Iterator<Item = &[u8]> + Clone {
        self.iter().filter(move |set| self.syntax.role(set) == role)
    }

    pub(crate) fn contains(&self, unit: &[u8]) -> bool {
        self.iter().any(|set| set == nal::without_trailing_zeros(unit))
    }

    /// Takes in the sets among one frame's units, and says whether any was new.
    pub(crate) fn learn<'a>(&mut self, units: impl Iterator<Item = &'a [u8]>) -> bool {
        let syntax = self.syntax;
        let found: Vec<_> = units
            .filter(|unit| syntax.role(unit).is_parameter_set())
            .map(nal::without_trailing_zeros)
            .filter(|unit| (syntax.header_len() + 1..=MAX_SIZE).contains(&unit.len()))
            .take(MAX_SETS)
            .collect();
        if found.iter().all(|unit| self.contains(unit)) {
            return false;
        }
        // A new sequence replaces all sets of the kinds that it brings, whatever their ids: some
        // encoders count ids up, and would fill the record with dead sets.
        let new_sequence =
            found.iter().any(|unit| syntax.role(unit) < Role::Pps && !self.contains(unit));
        let pps_id = |unit: &[u8]| Bits::new(&unit[syntax.header_len()..]).golomb();
        let replaces = |new: &[u8], old: &[u8]| match syntax.role(new) {
            role if role != syntax.role(old) => false,
            _ if new_sequence => true,
            Role::Pps => pps_id(new) == pps_id(old),
            _ => new == old,
        };
        self.sets.retain(|old| !found.iter().any(|new| replaces(new, old)));
        self.sets.truncate(MAX_SETS - found.len());
        for unit in found {
            if !self.contains(unit) {
                self.sets.push(unit.to_vec());
            }
        }
        self.sets.sort_by_key(|set| syntax.role(set));
        while self.iter().map(<[u8]>::len).sum::<usize>() > MAX_SIZE {
            self.sets.pop();
        }
        true
    }

    /// Whether a decoder could start with these.
    pub(crate) fn is_complete(&self) -> bool {
        self.syntax.needed_sets().iter().all(|&role| self.with_role(role).next().is_some())
    }

    pub(super) fn describe(&self) -> Option<Description> {
        match self.syntax {
            _ if !self.is_complete() => None,
            Syntax::H264 => h264::describe(self),
            Syntax::H265 => h265::describe(self),
        }
    }

    /// Appends the sets of one kind to a record, each after its length in two bytes.
    pub(super) fn put(&self, role: Role, record: &mut Vec<u8>) {
        for set in self.with_role(role) {
            record.extend((set.len() as u16).to_be_bytes());
            record.extend_from_slice(set);
        }
    }

    pub(super) fn count(&self, role: Role) -> u8 {
        self.with_role(role).count() as u8
    }
}
