//! The settings file. Its keys become the defaults of their flags.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::Display;
use std::ops::Range;
use std::path::Path;

use anyhow::anyhow;
use clap::{Arg, ArgAction, Command};
use serde::Deserialize;
use serde::de::IntoDeserializer;
use serde_json::{Map, Value};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Settings, nearest, text};

/// The headings of flags whose keys are in a table, and that table's name.
const TABLES: [(&str, &str); 2] = [("Recordings", "recordings"), ("Phone calls", "sip")];
const ROOMS: &str = "rooms";
const ENDPOINTS: &str = "endpoints";

#[derive(Default)]
pub(crate) struct SettingsFile {
    defaults: Vec<(clap::Id, Vec<String>)>,
    pub(crate) rooms: Vec<Declaration>,
}

/// One of `[[rooms]]`, with its `[[rooms.endpoints]]`.
pub(crate) struct Declaration {
    pub(crate) room: Entry,
    pub(crate) endpoints: Vec<Entry>,
}

/// A table that stands for a body of the API's, and where its fields are written.
pub(crate) struct Entry {
    pub(crate) fields: Map<String, Value>,
    place: String,
    places: BTreeMap<String, String>,
}

impl Entry {
    /// The file and line of a field such as `mix.width`, or else of the table.
    pub(crate) fn place_of(&self, field: Option<&str>) -> &str {
        let outermost = field.and_then(|field| field.split(['.', '[']).next());
        let place = field.and_then(|field| self.places.get(field));
        place.or_else(|| self.places.get(outermost?)).unwrap_or(&self.place)
    }
}

impl SettingsFile {
    pub(crate) fn read(file: &Path) -> anyhow::Result<Self> {
        Self::parse(file, &text::read(file)?)
    }

    pub(crate) fn parse(file: &Path, text: &str) -> anyhow::Result<Self> {
        Source { file, text, flags: Settings::flags() }.parse()
    }

    /// Makes what the file says the default of each flag that `command` has.
    pub(crate) fn apply_to(&self, command: Command) -> Command {
        command.mut_args(|flag| match self.defaults.iter().find(|(id, _)| id == flag.get_id()) {
            Some((_, values)) => flag.default_values(values.clone()),
            None => flag,
        })
    }
}

struct Source<'a> {
    file: &'a Path,
    text: &'a str,
    flags: Command,
}

type Item<'a> = Spanned<DeValue<'a>>;

impl Source<'_> {
    fn parse(&self) -> anyhow::Result<SettingsFile> {
        let root = DeTable::parse(self.text).map_err(|error| self.toml_fault(&error))?;
        let mut parsed = SettingsFile::default();
        for (key, item) in root.get_ref() {
            let name: &str = key.get_ref();
            match item.get_ref() {
                _ if name == ROOMS => {
                    let rooms = self.tables(ROOMS, item)?.into_iter();
                    parsed.rooms =
                        rooms.map(|room| self.declaration(room)).collect::<Result<_, _>>()?;
                }
                DeValue::Table(table) if TABLES.iter().any(|(_, known)| *known == name) => {
                    for (inner, item) in table {
                        let dotted = format!("{name}.{}", inner.get_ref());
                        parsed.defaults.push(self.setting(&dotted, inner.span(), item)?);
                    }
                }
                _ => parsed.defaults.push(self.setting(name, key.span(), item)?),
            }
        }
        Ok(parsed)
    }

    fn setting(
        &self,
        key: &str,
        at: Range<usize>,
        item: &Item,
    ) -> anyhow::Result<(clap::Id, Vec<String>)> {
        let flags = || self.flags.get_arguments().filter(|flag| flag.get_id() != "config");
        let Some(flag) = flags().find(|flag| key_of(flag) == key) else {
            let tables = TABLES.iter().map(|(_, table)| *table).chain([ROOMS]).map(String::from);
            let nearest = nearest(key, flags().map(key_of).chain(tables)).unwrap_or_default();
            return Err(match nearest == key {
                true => self.fault(at, format!("`{key}` must be a table")),
                false => self.fault(at, format!("unknown key `{key}`; the nearest is `{nearest}`")),
            });
        };
        let values = match self.json(item)? {
            Value::Array(values) if matches!(flag.get_action(), ArgAction::Append) => values,
            value => vec![value],
        };
        let values =
            values.into_iter().map(|value| self.argument(flag, value)).collect::<Result<_, _>>();
        Ok((flag.get_id().clone(), values.map_err(|why| self.fault(at, format!("{key}: {why}")))?))
    }

    /// A value as it would follow its flag, or why it cannot. Paths are relative to the file.
    fn argument(&self, flag: &Arg, value: Value) -> Result<String, String> {
        let is_path =
            flag.get_value_names().is_some_and(|names| names == ["DIR"] || names == ["FILE"]);
        let text = match value {
            Value::String(path) if is_path && !path.is_empty() => {
                let path = self.file.with_file_name("").join(path).into_os_string();
                path.into_string().map_err(|_| "the file's own path is not UTF-8")?
            }
            Value::String(text) => text,
            Value::Bool(_) | Value::Number(_) if !is_path => value.to_string(),
            _ if is_path => return Err("it must be a path, in quotes".into()),
            _ => return Err("it must be a single text, number or truth value".into()),
        };
        let alone = Arg::new("value").value_parser(flag.get_value_parser().clone());
        let Err(error) = Command::new("").arg(alone).try_get_matches_from(["", "--", &text]) else {
            return Ok(text);
        };
        let choices = flag.get_value_parser().possible_values().into_iter().flatten();
        let choices: Vec<_> = choices.map(|choice| choice.get_name().to_owned()).collect();
        Err(match error.source() {
            Some(cause) => cause.to_string(),
            None if choices.is_empty() => "it must not be empty".into(),
            None => format!("it must be {}", choices.join(" or ")),
        })
    }

    fn declaration(&self, room: Spanned<&DeTable>) -> anyhow::Result<Declaration> {
        let endpoints =
            room.get_ref().get(ENDPOINTS).map(|item| self.tables("rooms.endpoints", item));
        let endpoints = endpoints.transpose()?.into_iter().flatten().map(|table| self.entry(table));
        let endpoints = endpoints.collect::<Result<_, _>>()?;
        let mut room = self.entry(room)?;
        room.fields.remove(ENDPOINTS);
        Ok(Declaration { room, endpoints })
    }

    fn tables<'t, 'i>(
        &self,
        name: &str,
        item: &'t Item<'i>,
    ) -> anyhow::Result<Vec<Spanned<&'t DeTable<'i>>>> {
        let table =
            |item: &'t Item<'i>| Some(Spanned::new(item.span(), item.get_ref().as_table()?));
        let tables = item.get_ref().as_array().and_then(|items| items.iter().map(table).collect());
        tables
            .ok_or_else(|| self.fault(item.span(), format!("write each of these as `[[{name}]]`")))
    }

    fn entry(&self, table: Spanned<&DeTable>) -> anyhow::Result<Entry> {
        let mut places = BTreeMap::new();
        let fields = self.fields(table.get_ref(), "", &mut places)?;
        Ok(Entry { fields, place: self.place(table.span()), places })
    }

    /// The API's names have underscores where the file's have hyphens. Metadata is the user's own.
    fn fields(
        &self,
        table: &DeTable,
        outer: &str,
        places: &mut BTreeMap<String, String>,
    ) -> anyhow::Result<Map<String, Value>> {
        let mut fields = Map::new();
        for (key, item) in table {
            let name = key.get_ref().replace('-', "_");
            places.insert(format!("{outer}{name}"), self.place(key.span()));
            let value = match item.get_ref() {
                DeValue::Table(inner) if name != "metadata" => {
                    self.fields(inner, &format!("{outer}{name}."), places)?.into()
                }
                _ => self.json(item)?,
            };
            fields.insert(name, value);
        }
        Ok(fields)
    }

    fn json(&self, item: &Item) -> anyhow::Result<Value> {
        Value::deserialize(item.clone().into_deserializer())
            .map_err(|error| self.toml_fault(&error))
    }

    fn toml_fault(&self, error: &toml::de::Error) -> anyhow::Error {
        let (at, why) = (error.span().unwrap_or_default(), error.message());
        match self.text.get(at.clone()).filter(|_| why == "duplicate key") {
            Some(key) => self.fault(at, format!("`{key}` is set twice; keep one")),
            None => self.fault(at, why),
        }
    }

    fn fault(&self, at: Range<usize>, why: impl Display) -> anyhow::Error {
        anyhow!("{}: {why}", self.place(at))
    }

    fn place(&self, at: Range<usize>) -> String {
        let line = self.text.bytes().take(at.start).filter(|byte| *byte == b'\n').count() + 1;
        format!("{}, line {line}", self.file.display())
    }
}

/// `--sip-listen` is `listen` in `[sip]`.
fn key_of(flag: &Arg) -> String {
    let name = flag.get_long().unwrap_or_default();
    match TABLES.iter().find(|(heading, _)| flag.get_help_heading() == Some(heading)) {
        Some((_, table)) => format!("{table}.{}", name.trim_start_matches(&format!("{table}-"))),
        None => name.into(),
    }
}

#[cfg(test)]
mod tests {
    use clap::FromArgMatches;
    use serde_json::json;

    use super::*;

    fn read(bytes: impl AsRef<[u8]>) -> (anyhow::Result<SettingsFile>, tempfile::TempDir) {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("tympan.toml");
        std::fs::write(&file, bytes).unwrap();
        (SettingsFile::read(&file), folder)
    }

    #[test]
    fn flags_override_a_file_as_windows_saves_it() {
        let text = "\u{feff}rtc-port = 1\r\nopen = true\r\nmedia = 'clips'\r\ndata = '/state'\r\n\
            ice-servers = ['stun:a', 'stun:b']\r\n[sip]\r\nmax-calls = 3\r\n";
        let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for (file, folder) in [read(text), read(utf16)] {
            let flags =
                file.unwrap().apply_to(Settings::flags()).get_matches_from(["--rtc-port", "2"]);
            assert_eq!(flags.get_one("sip_max_calls"), Some(&3_usize));
            let settings = Settings::from_arg_matches(&flags).unwrap();
            assert_eq!((settings.rtc_port, settings.open), (2, true));
            assert_eq!(settings.ice_servers, ["stun:a", "stun:b"]);
            assert_eq!(
                (settings.media, settings.keys.data),
                (Some(folder.path().join("clips")), "/state".into())
            );
        }
    }

    #[test]
    fn a_mistake_is_reported_with_its_line() {
        for (mistake, reason) in [
            ("lisen = '[::1]:80'", "unknown key `lisen`; the nearest is `listen`"),
            ("rtc_port = 1", "the nearest is `rtc-port`"),
            ("Open = 1", "the nearest is `open`"),
            ("sip-listen = '[::1]:80'", "the nearest is `sip.listen`"),
            ("keep-days = 3", "the nearest is `recordings.keep-days`"),
            ("sip.alow = []", "the nearest is `sip.allow`"),
            ("[[room]]", "the nearest is `rooms`"),
            ("[rooms]", "write each of these as `[[rooms]]`"),
            ("open = false", "`open` is set twice"),
            ("sip = true", "`sip` must be a table"),
            ("listen = 'home'", "listen: invalid socket address"),
            ("threads = 0", "threads: number would be zero"),
            ("threads = [1]", "threads: it must be a single"),
            ("rtc-port = 70000", "70000"),
            ("no-rtc-tcp = 'yes'", "it must be true or false"),
            ("log-format = 'xml'", "it must be text or json"),
            ("media = clips", "quoted"),
            ("media = ''", "it must not be empty"),
        ] {
            let error = read(format!("open = true\n\n{mistake}\n")).0.err().unwrap().to_string();
            assert!(error.contains("tympan.toml, line 3: ") && error.contains(reason), "{error}");
        }
    }

    #[test]
    fn rooms_become_bodies_of_the_api_that_know_their_lines() {
        let text = "[[rooms]]\nid = 'r'\nmax-peers = 2\n[[rooms.endpoints]]\nmetadata = { a-b = 1 }\n\
            [rooms.endpoints.mix]\nframe-rate = 5\n";
        let [Declaration { room, endpoints }] = &read(text).0.unwrap().rooms[..] else { panic!() };
        assert_eq!(json!(room.fields), json!({ "id": "r", "max_peers": 2 }));
        assert_eq!(
            json!(endpoints[0].fields),
            json!({ "metadata": { "a-b": 1 }, "mix": { "frame_rate": 5 } })
        );
        for (field, line) in
            [(None, 4), (Some("id"), 4), (Some("mix.frame_rate"), 7), (Some("mix.width"), 6)]
        {
            assert!(endpoints[0].place_of(field).ends_with(&format!("line {line}")), "{field:?}");
        }
    }
}
