//! An export on its way to a client.

use bytes::Bytes;

use crate::Error;
use crate::fragments::Fragments;
use crate::warnings::Warnings;

/// The bytes of an [`Export`](crate::Export). Dropping it stops the work.
#[derive(Debug)]
pub struct Download {
    first: Option<Bytes>,
    size: Option<u64>,
    rest: Option<Fragments>,
    warnings: Warnings,
}

impl Download {
    pub(crate) fn whole(file: Vec<u8>, warnings: Warnings) -> Self {
        Self { size: Some(file.len() as u64), first: Some(file.into()), rest: None, warnings }
    }

    /// Fails now if either track cannot even begin.
    pub(crate) async fn fragmented(mut rest: Fragments, warnings: Warnings) -> Result<Self, Error> {
        Ok(Self { first: Some(rest.header().await?), size: None, rest: Some(rest), warnings })
    }

    /// The size of the file, if that is known beforehand.
    pub fn size(&self) -> Option<u64> {
        self.size
    }

    /// The next bytes; `None` at the end.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        let Some(rest) = self.rest.as_mut().filter(|_| self.first.is_none()) else {
            return Ok(self.first.take());
        };
        let next = rest.next().await?;
        if next.is_none() {
            self.warnings.add_damaged_audio(rest.damaged());
        }
        Ok(next)
    }

    /// What the file lacks so far, and why.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.to_vec()
    }
}
