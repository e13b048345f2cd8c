//! Storage in memory.

use std::collections::HashMap;
use std::sync::Arc;
use std::{fmt, io};

use bytes::Bytes;
use parking_lot::RwLock;

use super::{Object, Storage};

/// Keeps objects in memory, for an application that serves them itself. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct Memory(Arc<RwLock<HashMap<String, Object>>>);

impl Memory {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    /// The object of this name.
    pub fn get(&self, name: &str) -> Option<Object> {
        self.0.read().get(name).cloned()
    }

    /// The names of all objects, sorted.
    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<_> = self.0.read().keys().cloned().collect();
        names.sort();
        names
    }

    pub(crate) fn insert(&self, object: Object) {
        self.0.write().insert(object.name.clone(), object);
    }

    pub(crate) fn remove(&self, name: &str) {
        self.0.write().remove(name);
    }
}

impl Storage for Memory {
    async fn put(&self, object: &Object) -> io::Result<()> {
        self.insert(object.clone());
        Ok(())
    }

    async fn read(&self, name: &str) -> io::Result<Option<Bytes>> {
        Ok(self.get(name).map(|object| object.data))
    }

    async fn delete(&self, name: &str) -> io::Result<()> {
        self.remove(name);
        Ok(())
    }
}

impl fmt::Display for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("memory")
    }
}
