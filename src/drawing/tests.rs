//! Nothing in a figure may overlap, whatever the model and its names.

use fastrand::Rng;

use super::figure::{Edge, Figure, Node, Shape};
use super::geometry::{Point, Rect};
use super::text::{Label, Text, shown};
use crate::{Evidence, Factor, Model, Step, Tensor};

/// The first thing that makes a figure hard to read.
fn fault(figure: &Figure) -> Option<String> {
    let labels: Vec<&Label> = figure.labels().collect();
    for (at, label) in labels.iter().enumerate() {
        let rect = label.rect();
        let holds = |node: &Node| node.label.as_ref().is_some_and(|own| std::ptr::eq(own, *label));
        let fits =
            |outer: Rect| outer.union(rect).width() + outer.union(rect).height() <= outer.width() + outer.height();
        let problems = [
            (labels[..at].iter().any(|other| other.rect().overlaps(rect)), "another label"),
            (figure.edges.iter().any(|edge| edge.crosses(rect)), "an edge"),
            (
                figure.nodes.iter().any(|node| if holds(node) { !fits(node.rect) } else { node.rect.overlaps(rect) }),
                "a node",
            ),
            (figure.frames.iter().any(|&(frame, _)| frame.overlaps(rect) && !fits(frame)), "a frame"),
        ];
        if let Some((_, what)) = problems.iter().find(|problem| problem.0) {
            return Some(format!("`{}` meets {what}", label.text.body));
        }
    }
    for (at, node) in figure.nodes.iter().enumerate().filter(|(_, node)| node.shape != Shape::End) {
        // Only a wire may pass over a box, and only one that is tall enough to span it.
        let may_pass = |edge: &Edge| !edge.classical && node.rect.height() > 100.0;
        if figure.nodes[..at].iter().any(|other| other.rect.overlaps(node.rect)) {
            return Some(format!("{node:?} meets another node"));
        }
        if figure.edges.iter().any(|edge| !edge.ends.contains(&at) && edge.crosses(node.rect) && !may_pass(edge)) {
            return Some(format!("{node:?} lies on an edge"));
        }
    }
    None
}

#[track_caller]
fn assert_legible(model: &Model, evidence: &Evidence, context: &str) {
    assert_eq!(fault(&model.draw(evidence).unwrap().0), None, "{context}");
}

#[test]
fn the_check_sees_overlaps() {
    let node = |x: f64| Node::new(Shape::Factor, Some(Text::new("name")), Point::new(x, 0.0));
    let figure = |nodes: Vec<Node>, edges| Figure { nodes, edges, ..Figure::default() };
    let points = vec![Point::new(-30.0, -30.0), Point::new(30.0, 30.0)];
    let edge = Edge { ends: [1, 1], points, label: None, classical: true };
    assert_eq!(fault(&figure(vec![node(0.0), node(90.0)], Vec::new())), None);
    assert_eq!(fault(&figure(vec![node(0.0), node(20.0)], Vec::new())).unwrap(), "`name` meets a node");
    assert_eq!(fault(&figure(vec![node(0.0), node(90.0)], vec![edge])).unwrap(), "`name` meets an edge");
}

#[test]
fn a_long_timeline_is_wrapped_between_its_nodes() {
    let round = |at: usize| {
        let (own, other) = (["a", "b", "c"][at % 3], ["b", "c", "a"][at % 3]);
        let gate = |name: &str| Tensor::builtin(name).unwrap();
        [Step::unitary(gate("H"), [own]), Step::unitary(gate("CZ"), [own, other]), Step::measure([other], "y")]
    };
    let steps = (0..40).flat_map(round).chain([Step::repeat(5, (0..40).flat_map(round))]);
    let model = Model::builder().wire("a", 2).wire("b", 2).wire("c", 2).steps(steps).build().unwrap();
    let whole = model.draw(&Evidence::new()).unwrap().0;
    let wrapped = super::wrap::wrapped(&whole);
    assert!(whole.bounds().width() > 10_000.0 && wrapped.bounds().width() < 1700.0);
    let is_cut = |rect: Rect| whole.breaks.iter().any(|own| rect.left < own.x && own.x < rect.right);
    assert!(!whole.nodes.iter().map(|node| node.rect).chain(whole.labels().map(Label::rect)).any(is_cut));
    let length = |figure: &Figure| -> f64 {
        figure.edges.iter().flat_map(|edge| edge.points.windows(2)).map(|pair| (pair[1] - pair[0]).norm()).sum()
    };
    approx::assert_relative_eq!(length(&wrapped), length(&whole), max_relative = 1e-12);
    let nodes = wrapped.nodes[..whole.nodes.len()].to_vec();
    assert_eq!(fault(&Figure { nodes, ..wrapped }), None);
}

#[test]
fn currents_come_out_of_their_evolution() {
    let step = "{ evolve = 'X[q]', time = 1, homodyne = ['a[q]', 'Z[q]'], to = ['first', 'second'] }";
    let model =
        Model::from_toml(&format!("wires = {{ q = 2 }}\nsteps = [{{ repeat = 9, steps = [{step}] }}]")).unwrap();
    assert_legible(&model, &Evidence::new(), step);
    let figure = model.draw(&Evidence::new()).unwrap().0;
    assert_eq!(figure.nodes.iter().filter(|node| node.shape == Shape::Factor).count(), 2);
    assert!(["first@*", "second@*"].iter().all(|name| figure.labels().any(|label| label.text.body == *name)));
}

#[test]
fn the_examples_are_legible() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/configurations");
    let paths: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(paths.len() >= 8);
    for path in paths {
        let model = Model::load(&path).unwrap();
        let all_known = model.names.iter().fold(Evidence::new(), |known, name| known.given(&name.text, 0));
        assert_legible(&model, &Evidence::new(), &path.to_string_lossy());
        assert_legible(&model, &all_known, &path.to_string_lossy());
    }
}

fn names(rng: &mut Rng, prefix: &str, count: usize) -> Vec<String> {
    let long = "W".repeat(300);
    let tails =
        ["", "", "_long_name", &long, "</text><script>", "\"\\N&amp;", "量子ビット🙂", "e\u{301}\u{302}\u{202e}x"];
    (0..count).map(|at| format!("{prefix}{at}{}", tails[rng.usize(..tails.len())])).collect()
}

fn some(rng: &mut Rng, names: &[String], counts: std::ops::RangeInclusive<usize>) -> Vec<String> {
    let mut names = names.to_vec();
    rng.shuffle(&mut names);
    names.truncate(rng.usize(counts));
    names
}

/// A step of any kind on qubits, which reads and writes `bits`.
fn random_step(rng: &mut Rng, wires: &[String], bits: &[String], depth: usize) -> Step {
    let (on, select, to) = (some(rng, wires, 1..=3), some(rng, bits, 0..=2), bits[rng.usize(1..bits.len())].clone());
    let size = 1 << on.len();
    let tensor = |shape: &[usize], entry: &dyn Fn(usize) -> f64| {
        let (inner, shape) = (shape.iter().product::<usize>(), [&vec![2; select.len()], shape].concat());
        Tensor::real(shape, (0..inner << select.len()).map(|at| entry(at % inner))).unwrap()
    };
    let diagonal = |leading: &[usize], value: f64| {
        tensor(&[leading, &[size, size]].concat(), &|at| if at / size % size == at % size { value } else { 0.0 })
    };
    let step = match rng.usize(..12) {
        0 if depth < 3 => {
            let body: Vec<Step> = (0..rng.usize(1..4)).map(|_| random_step(rng, wires, bits, depth + 1)).collect();
            return Step::repeat(rng.usize(1..400), body);
        }
        1 => return Step::reset(on),
        2 => return Step::measure(&on[..1], to),
        3 if on.len() == 2 => return Step::unitary(Tensor::builtin("CNOT").unwrap(), on),
        4 => Step::measure_in(diagonal(&[], 1.0), on, "wide"),
        5 => Step::prepare(diagonal(&[], 1.0 / size as f64), on),
        6 => Step::channel(diagonal(&[4], 0.5), on),
        7 => Step::instrument(diagonal(&[2, 2], 0.5), on, to),
        8 => Step::povm(diagonal(&[2], 0.5), on, to),
        9 => Step::evolve(diagonal(&[], 1.0), -1e-7, on),
        10 => Step::draw(tensor(&[2], &|_| 0.5), to),
        _ => Step::operator(diagonal(&[], 2.0), on),
    };
    step.select(select).label(names(rng, "", 1).remove(0))
}

fn random_factor(rng: &mut Rng, variables: &[String]) -> Factor {
    let on: Vec<&String> = (0..rng.usize(1..4)).map(|_| &variables[rng.usize(..variables.len())]).collect();
    match rng.usize(..4) {
        0 => Factor::equal(on),
        1 => Factor::parity(on),
        _ => Factor::table(Tensor::real(vec![2; on.len()], vec![1.0; 1 << on.len()]).unwrap(), on)
            .label(names(rng, "f", 1).remove(0)),
    }
}

#[test]
fn random_models_with_hostile_names_are_legible() {
    for seed in 0..80 {
        let rng = &mut Rng::with_seed(seed);
        let (wires, mut bits) = (names(rng, "q", 1 + seed as usize % 4), names(rng, "y", 4));
        let toss = |name: &String| Step::draw(Tensor::real([2], [0.5, 0.5]).unwrap(), name);
        let builder = wires.iter().fold(Model::builder(), |builder, wire| builder.wire(wire, 2));
        let builder = builder.variable(&bits[0], 2).steps(bits[1..].iter().map(toss));
        let builder = builder.step(Step::repeat(3, [toss(&"z".into())]));
        let builder = builder.steps((0..8).map(|_| random_step(rng, &wires, &bits, 0)).collect::<Vec<_>>());
        bits.extend(["z@0".into(), "z@1".into()]);
        let model = builder.factor(random_factor(rng, &bits)).factor(random_factor(rng, &bits)).build().unwrap();
        let evidence = some(rng, &bits, 0..=4).iter().fold(Evidence::new(), |known, bit| known.given(bit, 1));
        assert_legible(&model, &evidence, &format!("seed {seed}"));
    }
}

#[test]
fn random_plain_graphs_with_hostile_names_are_legible() {
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let variables = names(rng, "x", 1 + seed as usize % 9);
        let builder = variables.iter().fold(Model::builder(), |builder, name| builder.variable(name, 2));
        let model = (0..seed % 11).fold(builder, |builder, _| builder.factor(random_factor(rng, &variables)));
        let evidence = some(rng, &variables, 0..=2).iter().fold(Evidence::new(), |known, name| known.given(name, 1));
        assert_legible(&model.build().unwrap(), &evidence, &format!("seed {seed}"));
    }
}

#[test]
fn long_names_keep_both_ends() {
    assert_eq!(shown("a_very_long_name_for_one_small_wire_17"), "a_very_long_na…small_wire_17");
    assert_eq!(shown("a\u{0}\u{202e}b"), "a\u{fffd}\u{fffd}b");
}
