//! The kinds of model in the DETR family, and folders that hold none.

use std::fs;

use serde_json::{Value, json};
use tympan::media::{Colour, VideoFrame};
use tympan::vision::{Detection, Detector, DetectorBuilder, Model, RgbFrame, VideoFilter};
use tympan::{Engine, Outcome, RoomTime};

use super::toy::Toy;

const RED: Colour = Colour::rgb(255, 0, 0);

async fn load(toy: &Toy, detector: DetectorBuilder) -> Result<Detector, String> {
    let folder = tempfile::tempdir().unwrap();
    toy.save(folder.path());
    let loaded = detector.model(Model::Folder(folder.path().into())).load().await;
    loaded.map_err(|error| error.fault().to_string())
}

/// What the toy finds in a picture of 160×90, scaled as the endpoint would.
async fn found(toy: &Toy, detector: DetectorBuilder, colour: Colour) -> Option<Detection> {
    let detector = load(toy, detector).await.unwrap();
    let (width, height) = detector.scale(160, 90).of(160, 90);
    let mut picture = VideoFrame::black(width, height, RoomTime::ZERO);
    picture.fill(picture.area(), colour);
    detector.examine(&RgbFrame::from(&picture)).unwrap().pop()
}

fn of_type(model_type: &str, preprocessor: Value) -> Toy {
    let mut toy = Toy { preprocessor, ..Toy::new() };
    toy.config["model_type"] = model_type.into();
    toy
}

#[tokio::test]
async fn scores_are_made_as_the_models_type_and_configuration_say() {
    let sigmoid = |logit: f32| 1.0 / (1.0 + (-logit).exp());
    let plain = json!({ "do_normalize": false, "size": 32 });
    let normalised = json!({ "size": 32, "image_mean": [0.9, 0, 0], "image_std": [0.5, 1, 1] });
    let dim = Colour::rgb(51, 0, 0);
    for (toy, colour, score) in [
        (of_type("rt_detr", json!({ "size": 32 })), dim, sigmoid(0.8)),
        (of_type("d_fine", json!({ "size": 32, "rescale_factor": 0.002 })), dim, sigmoid(0.408)),
        (of_type("conditional_detr", normalised), RED, sigmoid(0.8)),
        (of_type("deformable_detr", json!({ "size": 32 })), Colour::rgb(128, 0, 0), sigmoid(0.296)),
        // The last class is "no object", and takes its share.
        (of_type("detr", plain.clone()), Colour::rgb(204, 0, 204), 0.49),
        (Toy { has_mask: true, ..of_type("yolos", plain) }, RED, 0.965),
    ] {
        let found = found(&toy, Detector::builder(), colour).await.unwrap();
        assert!(found.label == "red" && (found.score - score).abs() < 0.02, "{score}: {found:?}");
    }
}

#[tokio::test]
async fn pictures_get_the_size_that_the_graph_the_user_or_the_configuration_asks_for() {
    let sized = |size| of_type("rt_detr", json!({ "size": size }));
    let edges = sized(json!({ "shortest_edge": 180, "longest_edge": 400, "width": null }));
    for (toy, asked, expected) in [
        (of_type("rt_detr", Value::Null), None, (640, 640)),
        (sized(json!({ "width": 200, "height": 100 })), None, (200, 100)),
        (sized(json!({ "width": 200, "height": 100 })), Some(50), (100, 50)),
        (sized(json!({ "shortest_edge": 180, "longest_edge": 240 })), None, (240, 135)),
        (sized(json!(45)), None, (80, 45)),
        (edges.clone(), None, (320, 180)),
        (edges.clone(), Some(45), (80, 45)),
        (Toy { fixed_size: Some((48, 64)), ..edges }, None, (48, 64)),
    ] {
        let detector = asked.into_iter().fold(Detector::builder(), DetectorBuilder::size);
        let found = found(&toy, detector, RED).await.unwrap();
        let pixels = |fraction: f32| (fraction * 1_000.0).round() as u32;
        assert_eq!((pixels(found.bottom - found.top), pixels(found.right - found.left)), expected);
        assert!((found.left + found.right - 1.0).abs() < 1e-5, "{found:?}");
    }
}

#[tokio::test]
async fn labels_and_scores_filter() {
    let label = async |detector, colour| Some(found(&Toy::new(), detector, colour).await?.label);
    let blue_or_green = || Detector::builder().labels(["deep blue", "green"]);
    assert_eq!(label(blue_or_green(), Colour::rgb(0, 0, 255)).await.unwrap(), "Deep Blue");
    assert_eq!(label(blue_or_green(), RED).await, None);
    assert_eq!(label(Detector::builder().min_score(0.99), RED).await, None);

    // These score 0.31 and 0.29.
    for (mean, is_found) in [(0.2, true), (0.225, false)] {
        let input = json!({ "size": 32, "image_mean": [mean, 1, 1], "image_std": [1, 1, 1] });
        let found = found(&of_type("dab-detr", input), Detector::builder(), Colour::BLACK).await;
        assert_eq!(found.is_some(), is_found, "{found:?}");
    }
}

#[tokio::test]
async fn what_cannot_be_used_is_refused_with_the_cause() {
    let (toy, any) = (Toy::new, Detector::builder);
    let fixed = Toy { fixed_size: Some((48, 64)), ..toy() };
    for (toy, detector, cause) in [
        (toy(), any().labels(["pink"]), "no label \"pink\"; its labels are: Deep Blue, green, red"),
        (toy(), any().min_score(30.0), "a score is from 0 to 1, not 30"),
        (toy(), any().min_score(f32::NAN), "a score is from 0 to 1, not NaN"),
        (toy(), any().size(0), "a size is from 32 to 4096, not 0"),
        (fixed, any().size(100), "it takes no size but 48×64"),
        (Toy { config: Value::Null, ..toy() }, any(), "it has no config.json"),
        (Toy { config: json!({ "model_type": "gpt2" }), ..toy() }, any(), "field `id2label`"),
        (Toy { preprocessor: json!({ "size": "big" }), ..toy() }, any(), "its size has no form"),
        (Toy { boxes_name: "masks", ..toy() }, any(), r#"it makes ["logits", "masks"] of"#),
    ] {
        let error = load(&toy, detector).await.unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn a_damaged_model_is_its_endpoints_error() {
    let folder = tempfile::tempdir().unwrap();
    Toy::new().save(folder.path());
    fs::write(folder.path().join("onnx/model.onnx"), "version 1\noid sha256:0\n").unwrap();
    let detector = Detector::builder().model(Model::Folder(folder.path().into()));
    let engine = Engine::new();
    let outcome = engine.add_endpoint("vision", detector.endpoint()).unwrap().ended().await;
    let Outcome::Crashed(reason) = outcome else { panic!("{outcome:?}") };
    let folder = folder.path().to_str().unwrap();
    let cause = reason.strip_prefix(&format!("cannot use the model {folder}: ")).expect(&reason);
    assert!(
        cause.starts_with("its model.onnx cannot be loaded") && !cause.contains(folder),
        "{cause}"
    );
}

#[tokio::test]
async fn without_a_model_it_says_how_to_get_one() {
    let error = Detector::builder().load().await.unwrap_err().to_string();
    assert!(error.contains("`--model`") && error.contains("export-detector"), "{error}");
}
