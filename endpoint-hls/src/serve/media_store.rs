//! The media that a router serves: the live edge in memory, and the rest of a long window on disk.

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use tympan_media::unblock;

use crate::playlist::{Changes, Piece};
use crate::storage::Object;

/// Of each rendition. Players at the live edge ask for no older one.
const SEGMENTS_IN_MEMORY: usize = 6;
/// Segments share files of this size, so that a window of hours takes few descriptors.
const FILE_BYTES: u64 = 64 << 20;

/// Init segments, segments and parts, by name.
#[derive(Debug)]
pub(super) struct MediaStore {
    entries: RwLock<HashMap<String, Entry>>,
    /// By rendition, the parts since its last segment.
    open_parts: Mutex<HashMap<usize, Vec<Object>>>,
    /// `None` if the window is short enough for memory.
    disk: Option<Mutex<Disk>>,
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub(super) piece: Piece,
    content: Content,
}

#[derive(Clone, Debug)]
enum Content {
    Memory(Bytes),
    /// A segment that nobody has asked for yet.
    Parts(Arc<[Object]>),
    Disk {
        file: SharedFile,
        offset: u64,
        length: usize,
    },
}

/// It has no name, so it is gone with its last segment, and after a crash.
type SharedFile = Arc<Mutex<File>>;

#[derive(Debug)]
struct Disk {
    folder: PathBuf,
    /// The file that is being filled, and its length.
    open: Option<(SharedFile, u64)>,
    /// By rendition, the names of the segments that are still in memory, oldest first.
    recent: HashMap<usize, VecDeque<String>>,
}

impl MediaStore {
    pub(super) fn new(folder: Option<PathBuf>) -> Self {
        let disk = folder.map(|folder| Disk { folder, open: None, recent: HashMap::new() });
        Self {
            entries: RwLock::default(),
            open_parts: Mutex::default(),
            disk: disk.map(Mutex::new),
        }
    }

    pub(super) fn uses_disk(&self) -> bool {
        self.disk.is_some()
    }

    pub(super) fn get(&self, name: &str) -> Option<Entry> {
        self.entries.read().get(name).cloned()
    }

    /// The bytes of the entry that has this name.
    pub(super) async fn read(&self, name: &str, entry: Entry) -> io::Result<Bytes> {
        let (file, offset, length) = match entry.content {
            Content::Memory(data) => return Ok(data),
            Content::Parts(parts) => return Ok(self.join(name, &parts)),
            Content::Disk { file, offset, length } => (file, offset, length),
        };
        let read = move || {
            let (mut file, mut data) = (file.lock(), vec![0; length]);
            file.seek(SeekFrom::Start(offset))?;
            file.read_exact(&mut data).map(|()| data.into())
        };
        unblock(read).await
    }

    pub(super) fn store(&self, rendition: usize, changes: &Changes) {
        for (object, &piece) in changes.store.iter().zip(&changes.pieces) {
            let mut open_parts = self.open_parts.lock();
            let parts = open_parts.entry(rendition).or_default();
            let content = match piece {
                Piece::Segment(_) if !parts.is_empty() => Content::Parts(parts.drain(..).collect()),
                _ => Content::Memory(object.data().clone()),
            };
            parts.extend(matches!(piece, Piece::Part(_)).then(|| object.clone()));
            self.entries.write().insert(object.name().into(), Entry { piece, content });
            if let (Some(disk), Piece::Segment(_)) = (&self.disk, piece) {
                disk.lock().recent.entry(rendition).or_default().push_back(object.name().into());
            }
        }
    }

    /// Makes a segment whole. Its parts then use its memory, since they are kept for six target durations.
    fn join(&self, name: &str, parts: &[Object]) -> Bytes {
        let whole = Bytes::from(Vec::from_iter(parts.iter().map(|it| &it.data()[..])).concat());
        let (mut entries, mut rest) = (self.entries.write(), whole.clone());
        let shares = parts.iter().map(|part| (part.name(), rest.split_to(part.data().len())));
        for (name, data) in shares.chain([(name, whole.clone())]) {
            if let Some(entry) = entries.get_mut(name) {
                entry.content = Content::Memory(data);
            }
        }
        whole
    }

    pub(super) fn delete(&self, changes: &Changes) {
        for name in &changes.delete {
            // Dropped outside the lock, since it may close a file.
            let _entry = self.entries.write().remove(name);
        }
    }

    /// Moves old segments to disk, and says whether there were any. One that cannot be written is
    /// dropped, since hours of them would not fit in memory. This blocks.
    pub(super) fn spill(&self) -> io::Result<bool> {
        let Some(mut disk) = self.disk.as_ref().map(Mutex::lock) else { return Ok(false) };
        let excess = |names: &mut VecDeque<_>| {
            Vec::from_iter(names.drain(..names.len().saturating_sub(SEGMENTS_IN_MEMORY)))
        };
        let old: Vec<String> = disk.recent.values_mut().flat_map(excess).collect();
        let mut outcome = Ok(!old.is_empty());
        for name in old {
            let Some(mut entry) = self.get(&name) else { continue };
            let data = match &entry.content {
                Content::Memory(data) => data.clone(),
                Content::Parts(parts) => self.join(&name, parts),
                Content::Disk { .. } => continue,
            };
            match disk.write(&data) {
                Ok(content) => {
                    entry.content = content;
                    self.entries.write().insert(name, entry);
                }
                Err(error) => {
                    self.entries.write().remove(&name);
                    outcome = Err(error);
                }
            }
        }
        outcome
    }
}

impl Disk {
    fn write(&mut self, data: &[u8]) -> io::Result<Content> {
        let (file, offset) = match self.open.clone().filter(|(_, length)| *length < FILE_BYTES) {
            Some(open) => open,
            None => (Arc::new(Mutex::new(tempfile::tempfile_in(&self.folder)?)), 0),
        };
        let mut locked = file.lock();
        locked.seek(SeekFrom::Start(offset))?;
        locked.write_all(data)?;
        drop(locked);
        self.open = Some((file.clone(), offset + data.len() as u64));
        Ok(Content::Disk { file, offset, length: data.len() })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::playlist::{Chunk, Header, Playlist};

    /// Twenty segments, each filled with its own number.
    fn fill(cache: &MediaStore) -> (Vec<String>, usize) {
        let mut playlist = Playlist::builder("r").target_duration(Duration::from_secs(2)).build();
        cache.store(0, &playlist.set_header(Header::new("init", ["mp4a.40.2"])).unwrap());
        let failures = (0..20).filter(|&number| {
            let segment = Chunk::segment(vec![number; 1_000], Duration::from_secs(2));
            cache.store(0, &playlist.add(segment).unwrap());
            cache.spill().is_err()
        });
        let failures = failures.count();
        (playlist.segments().map(|segment| segment.name().into()).collect(), failures)
    }

    #[tokio::test]
    async fn old_segments_come_back_from_a_file_that_has_no_name() {
        let folder = tempfile::tempdir().unwrap();
        let cache = MediaStore::new(Some(folder.path().into()));
        for (number, name) in fill(&cache).0.iter().enumerate() {
            let entry = cache.get(name).unwrap();
            assert_eq!(matches!(entry.content, Content::Memory(_)), number >= 14, "{name}");
            assert_eq!(cache.read(name, entry).await.unwrap(), vec![number as u8; 1_000]);
        }
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }

    #[tokio::test]
    async fn the_parts_of_a_whole_segment_take_no_memory_of_their_own() {
        let (cache, part) = (MediaStore::new(None), Duration::from_millis(200));
        let mut playlist = Playlist::builder("r").part_duration(part).leave_joining().build();
        cache.store(0, &playlist.set_header(Header::new("init", ["mp4a.40.2"])).unwrap());
        cache.store(0, &playlist.add(Chunk::new("first", part)).unwrap());
        let second = playlist.preload_hint().unwrap();
        cache.store(0, &playlist.add(Chunk::segment("second", part)).unwrap());
        let read = async |name| cache.read(name, cache.get(name).unwrap()).await.unwrap();
        let (whole, second) =
            (read(playlist.segments().next().unwrap().name()).await, read(&second).await);
        assert_eq!(whole, "firstsecond");
        assert_eq!((second.as_ptr(), &second[..]), (whole[5..].as_ptr(), &b"second"[..]));
    }

    #[test]
    fn without_a_disk_the_live_edge_stays_and_memory_does_not_grow() {
        let cache = MediaStore::new(Some("/no/such/folder".into()));
        let (names, failures) = fill(&cache);
        let kept: Vec<_> = names.iter().filter(|name| cache.get(name).is_some()).collect();
        assert_eq!((kept, failures), (names[14..].iter().collect(), 14));
    }
}
