//! A loaded model of either family.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use serde::Deserialize;
use tokenizers::Tokenizer;
use tympan_engine::EndpointError;
use tympan_models::Fault;

use super::moonshine::{self, Moonshine};
use super::whisper::{self, Whisper};
use crate::RATE;

pub(super) const TOKENIZER: &str = "tokenizer.json";
pub(super) const LARGEST_CONFIG: u64 = 1 << 20;
/// More than anyone says, in any script. It ends the loops that a decoder falls into on noise.
const TOKENS_PER_SECOND: usize = 12;

#[derive(Deserialize)]
#[serde(tag = "model_type", rename_all = "lowercase")]
pub(super) enum Config {
    Moonshine(moonshine::Config),
    Whisper(whisper::Config),
}

impl Config {
    /// This blocks.
    pub(super) fn read(folder: &Path) -> Result<Self, Fault> {
        let name = "config.json";
        let file = File::open(folder.join(name)).map_err(|error| unreadable(name, error))?;
        serde_json::from_reader(BufReader::new(file.take(LARGEST_CONFIG)))
            .map_err(|error| unreadable(name, error))
    }
}

pub(super) struct Network {
    tokenizer: Tokenizer,
    family: Family,
}

enum Family {
    Moonshine(Moonshine),
    Whisper(Box<Whisper>),
}

impl Network {
    /// This blocks.
    pub(super) fn open(folder: &Path) -> Result<Self, Fault> {
        let config = Config::read(folder)?;
        let tokenizer = Tokenizer::from_file(folder.join(TOKENIZER))
            .map_err(|error| unreadable(TOKENIZER, error))?;
        let family = match config {
            Config::Moonshine(config) => Family::Moonshine(Moonshine::open(folder, config)?),
            Config::Whisper(config) => {
                let whisper = Whisper::open(folder, config, &tokenizer);
                Family::Whisper(
                    whisper.map_err(|error| unreadable(whisper::WEIGHTS, error))?.into(),
                )
            }
        };
        Ok(Self { tokenizer, family })
    }

    /// What [`transcribe`](Self::transcribe) needs for the language of this ISO 639 code.
    pub(super) fn language(&self, code: &str) -> Result<Option<u32>, Fault> {
        let token = self.tokenizer.token_to_id(&format!("<|{code}|>")).filter(|_| code.len() <= 3);
        let refusal = match (&self.family, token) {
            (Family::Moonshine(_), _) if code == "en" => return Ok(None),
            (Family::Whisper(_), Some(token)) => return Ok(Some(token)),
            (Family::Moonshine(_), _) => {
                "it knows only English. Leave the model out, or name one of Whisper's".into()
            }
            (Family::Whisper(_), None) => {
                format!("it knows no language {code:?}. Give a code such as de, es or ja")
            }
        };
        Err(Fault::Setting(refusal))
    }

    /// This blocks.
    pub(super) fn transcribe(
        &mut self,
        speech: Vec<f32>,
        language: Option<u32>,
    ) -> Result<String, EndpointError> {
        let most = 2 + speech.len() * TOKENS_PER_SECOND / RATE as usize;
        let tokens = match &mut self.family {
            Family::Moonshine(model) => {
                model.transcribe(speech, most).map_err(|error| error.to_string())?
            }
            Family::Whisper(model) => {
                model.transcribe(&speech, language.unwrap_or_default(), most)?
            }
        };
        self.tokenizer.decode(&tokens, true)
    }
}

fn unreadable(name: &str, cause: impl Display) -> Fault {
    Fault::Model(format!(
        "its {name} cannot be read: {cause}. Name a Moonshine model in ONNX or a Whisper model, or leave \
         the model out"
    ))
}
