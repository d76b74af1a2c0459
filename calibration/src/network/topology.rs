//! Who is within range of whom, for simulated networks.

use std::collections::HashMap;
use std::f64::consts::{PI, TAU};

use rand::{Rng, RngExt};

/// The side of the square in which nodes stand, as in the paper.
const SIDE: f64 = 100.0;

/// Nodes in a square of 100 by 100, and the pairs that hear each other.
#[derive(Clone, Debug, PartialEq)]
pub struct Topology {
    /// Where each node stands.
    pub positions: Vec<[f64; 2]>,
    /// Each pair of neighbours, once.
    pub edges: Vec<(u32, u32)>,
}

impl Topology {
    /// Nodes placed uniformly and joined within `range`, drawn again until all are connected; `None` if the
    /// range is too short for that. The paper has 14 nodes and a range of 38.
    pub fn random(nodes: usize, range: f64, rng: &mut impl Rng) -> Option<Self> {
        // A large network is almost never connected by chance, so there only the stragglers move.
        let whole_draws = if nodes <= 100 { 100 } else { 0 };
        let mut topology = Self { positions: vec![[0.0; 2]; nodes], edges: Vec::new() };
        let mut stays = vec![false; nodes];
        for attempt in 0..whole_draws + 200 {
            for (position, _) in topology.positions.iter_mut().zip(&stays).filter(|(_, stays)| !**stays) {
                *position = [SIDE * rng.random::<f64>(), SIDE * rng.random::<f64>()];
            }
            topology.join_within(range);
            let largest = topology.largest_group();
            if largest.len() == nodes {
                return Some(topology);
            }
            if attempt >= whole_draws {
                stays.fill(false);
                largest.into_iter().for_each(|node| stays[node as usize] = true);
            }
        }
        None
    }

    /// The range at which a node of a [`random`](Self::random) network has about `degree` neighbours.
    pub fn range_for_degree(nodes: usize, degree: f64) -> f64 {
        // Two points of a unit square are within r with probability pi r^2 - 8/3 r^3 + r^4 / 2.
        let share = degree / (nodes.max(2) - 1) as f64;
        let refine = |r: f64, _| (share / (PI - 8.0 / 3.0 * r + r * r / 2.0)).sqrt().min(2f64.sqrt());
        SIDE * (0..20).fold(0.0, refine)
    }

    /// Nodes on a circle, joined as listed.
    pub fn from_edges(nodes: usize, edges: Vec<(u32, u32)>) -> Self {
        let position = |node: usize| {
            let (sin, cos) = (TAU * node as f64 / nodes as f64).sin_cos();
            [SIDE / 2.0 * (1.0 + cos), SIDE / 2.0 * (1.0 + sin)]
        };
        Self { positions: (0..nodes).map(position).collect(), edges }
    }

    /// Each node joined to the next.
    pub fn line(nodes: usize) -> Self {
        Self::from_edges(nodes, (1..nodes as u32).map(|node| (node - 1, node)).collect())
    }

    /// A line whose ends meet.
    pub fn ring(nodes: usize) -> Self {
        let mut ring = Self::line(nodes);
        ring.edges.extend((nodes > 2).then(|| (0, nodes as u32 - 1)));
        ring
    }

    /// Node 0 joined to every other.
    pub fn star(nodes: usize) -> Self {
        Self::from_edges(nodes, (1..nodes as u32).map(|node| (0, node)).collect())
    }

    /// Every node joined to every other.
    pub fn complete(nodes: usize) -> Self {
        Self::from_edges(nodes, (0..nodes as u32).flat_map(|b| (0..b).map(move |a| (a, b))).collect())
    }

    /// Rows of a square grid, filled in turn; each node is joined to those beside, above and below it.
    pub fn grid(nodes: usize) -> Self {
        let width = (nodes as f64).sqrt().ceil() as u32;
        let position =
            |node: u32| [node % width, node / width].map(|at| SIDE * f64::from(at) / f64::from(width));
        let edges = (1..nodes as u32).flat_map(|node| {
            let before = [(node % width > 0).then(|| node - 1), node.checked_sub(width)];
            before.into_iter().flatten().map(move |other| (other, node))
        });
        Self { positions: (0..nodes as u32).map(position).collect(), edges: edges.collect() }
    }

    /// The hops from `from` to the farthest node; `None` if some node has no path to it.
    pub fn hops(&self, from: u32) -> Option<usize> {
        let reached = self.distances(from);
        reached.last().filter(|_| reached.len() == self.positions.len()).map(|&(_, hops)| hops)
    }

    /// Each node that has a path to `from` and its hops from there, nearest first.
    pub fn distances(&self, from: u32) -> Vec<(u32, usize)> {
        breadth_first(&self.neighbours(), from)
    }

    /// Each node's neighbours.
    pub fn neighbours(&self) -> Vec<Vec<u32>> {
        let mut neighbours = vec![Vec::new(); self.positions.len()];
        for &(a, b) in &self.edges {
            neighbours[a as usize].push(b);
            neighbours[b as usize].push(a);
        }
        neighbours
    }

    fn join_within(&mut self, range: f64) {
        let mut cells: HashMap<[i32; 2], Vec<u32>> = HashMap::new();
        self.edges.clear();
        for (node, &[x, y]) in self.positions.iter().enumerate() {
            let cell = [x, y].map(|at| (at / range.max(1e-6)) as i32);
            let around = (0..9).filter_map(|i| cells.get(&[cell[0] + i % 3 - 1, cell[1] + i / 3 - 1]));
            for &other in around.flatten() {
                let [other_x, other_y] = self.positions[other as usize];
                if (x - other_x).hypot(y - other_y) <= range {
                    self.edges.push((other, node as u32));
                }
            }
            cells.entry(cell).or_default().push(node as u32);
        }
    }

    fn largest_group(&self) -> Vec<u32> {
        let neighbours = self.neighbours();
        let mut seen = vec![false; neighbours.len()];
        let groups = (0..neighbours.len() as u32).map(|node| spread(&neighbours, node, &mut seen));
        groups.max_by_key(Vec::len).into_iter().flatten().map(|(node, _)| node).collect()
    }
}

/// The nodes with a path from `from`, each with its hops, nearest first.
pub(super) fn breadth_first(neighbours: &[Vec<u32>], from: u32) -> Vec<(u32, usize)> {
    spread(neighbours, from, &mut vec![false; neighbours.len()])
}

fn spread(neighbours: &[Vec<u32>], from: u32, seen: &mut [bool]) -> Vec<(u32, usize)> {
    let mut is_new = |node: u32| !std::mem::replace(&mut seen[node as usize], true);
    let mut reached: Vec<(u32, usize)> = is_new(from).then_some((from, 0)).into_iter().collect();
    let mut next = 0;
    while let Some(&(node, hops)) = reached.get(next) {
        reached.extend(
            neighbours[node as usize].iter().filter(|&&other| is_new(other)).map(|&other| (other, hops + 1)),
        );
        next += 1;
    }
    reached
}
