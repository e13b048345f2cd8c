//! A tiny ONNX detector, whose answers tell what it was given.
//!
//! It makes one guess. Its logits for red, green and blue are four times the means of its input's
//! planes. Its box is in the middle, a thousandth as wide as the input is high, and the reverse.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

const FLOAT: u64 = 1;
const INT64: u64 = 7;

#[derive(Clone)]
pub(super) struct Toy {
    pub(super) config: Value,
    /// `Null` for none.
    pub(super) preprocessor: Value,
    /// The width and height that its graph insists on.
    pub(super) fixed_size: Option<(u64, u64)>,
    /// Whether it needs a mask of 64×64 ones, as the hub's exports of DETR do.
    pub(super) has_mask: bool,
    pub(super) boxes_name: &'static str,
    /// A file from which it takes the 4 that the means are multiplied by.
    pub(super) weights_file: Option<&'static str>,
}

impl Toy {
    /// One that is configured as RT-DETR is, for a small input.
    pub(super) fn new() -> Self {
        let labels = json!({ "0": "red", "1": "green", "2": "Deep Blue" });
        Self {
            config: json!({ "model_type": "rt_detr", "id2label": labels }),
            preprocessor: json!({ "do_normalize": false, "size": { "width": 100, "height": 100 } }),
            fixed_size: None,
            has_mask: false,
            boxes_name: "pred_boxes",
            weights_file: None,
        }
    }

    /// Its files, named as on the hub.
    pub(super) fn files(&self) -> Vec<(&'static str, Vec<u8>)> {
        let configs =
            [("config.json", &self.config), ("preprocessor_config.json", &self.preprocessor)];
        let configs = configs.into_iter().filter(|(_, config)| !config.is_null());
        let configs = configs.map(|(name, config)| (name, config.to_string().into()));
        configs.chain([("onnx/model.onnx", self.graph())]).collect()
    }

    pub(super) fn save(&self, folder: &Path) {
        fs::create_dir_all(folder.join("onnx")).unwrap();
        for (name, bytes) in self.files() {
            fs::write(folder.join(name), bytes).unwrap();
        }
    }

    fn graph(&self) -> Vec<u8> {
        let (width, height) = self.fixed_size.unzip();
        let to_float = [bytes(1, "to"), number(3, FLOAT), number(20, 2)].concat();
        let cast = |from, to| [operation("Cast", &[from], to), bytes(5, &to_float)].concat();
        let mut nodes = vec![
            operation("GlobalAveragePool", &["pixel_values"], "pooled"),
            operation("Reshape", &["pooled", "one_guess"], "means"),
            operation("Mul", &["means", "four"], if self.has_mask { "unmasked" } else { "logits" }),
            operation("Shape", &["pixel_values"], "shape"),
            cast("shape", "lengths"),
            operation("Mul", &["lengths", "to_box"], self.boxes_name),
        ];
        let mut inputs = vec![port("pixel_values", FLOAT, &[Some(1), Some(3), height, width])];
        if self.has_mask {
            inputs.push(port("pixel_mask", INT64, &[None, Some(64), Some(64)]));
            nodes.push(cast("pixel_mask", "mask"));
            nodes.push(operation("ReduceMin", &["mask"], "one"));
            nodes.push(operation("Mul", &["unmasked", "one"], "logits"));
        }
        let floats = |values: &[f32]| {
            bytes(9, values.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>())
        };
        let in_file = |file| {
            [bytes(13, [bytes(1, "location"), bytes(2, file)].concat()), number(14, 1)].concat()
        };
        let constants = [
            tensor(
                "one_guess",
                INT64,
                &[3],
                bytes(9, [1_i64, 1, 3].map(i64::to_le_bytes).concat()),
            ),
            tensor("four", FLOAT, &[1], self.weights_file.map_or(floats(&[4.0]), in_file)),
            tensor("to_box", FLOAT, &[1, 1, 4], floats(&[0.5, 0.5 / 3.0, 0.001, 0.001])),
        ];
        let outputs = ["logits", self.boxes_name].map(|name| port(name, FLOAT, &[None; 3]));
        let parts = [(1, &nodes[..]), (5, &constants), (11, &inputs), (12, &outputs)];
        let parts = parts.map(|(field, each)| each.iter().flat_map(move |it| bytes(field, it)));
        let graph: Vec<_> = parts.into_iter().flatten().chain(bytes(2, "toy")).collect();
        [number(1, 8), bytes(7, graph), bytes(8, number(2, 17))].concat()
    }
}

// The field numbers are those of onnx.proto.

fn operation(kind: &str, inputs: &[&str], output: &str) -> Vec<u8> {
    let inputs = inputs.iter().flat_map(|input| bytes(1, input));
    inputs.chain(bytes(2, output)).chain(bytes(4, kind)).collect()
}

fn tensor(name: &str, kind: u64, shape: &[u64], data: Vec<u8>) -> Vec<u8> {
    let shape = shape.iter().flat_map(|length| number(1, *length));
    shape.chain(number(2, kind)).chain(bytes(8, name)).chain(data).collect()
}

fn port(name: &str, kind: u64, shape: &[Option<u64>]) -> Vec<u8> {
    let length = |length: &Option<u64>| bytes(1, length.map_or(Vec::new(), |it| number(1, it)));
    let tensor = [number(1, kind), bytes(2, shape.iter().flat_map(length).collect::<Vec<_>>())];
    [bytes(1, name), bytes(2, bytes(1, tensor.concat()))].concat()
}

fn number(field: u64, value: u64) -> Vec<u8> {
    [varint(field << 3), varint(value)].concat()
}

fn bytes(field: u64, value: impl AsRef<[u8]>) -> Vec<u8> {
    let value = value.as_ref();
    [&varint(field << 3 | 2), &varint(value.len() as u64), value].concat()
}

fn varint(value: u64) -> Vec<u8> {
    match value {
        ..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
    }
}
