//! What direct draws hand to input assembly.

use ash::vk::PrimitiveTopology;

/// The input assembly state of a draw, as far as it is known.
#[derive(Clone, Copy, Debug, Default)]
pub struct Assembly {
    /// The topology.
    pub topology: Option<PrimitiveTopology>,
    /// Whether primitive restart is on.
    pub restart: Option<bool>,
    /// Control points in a patch.
    pub patch: Option<u32>,
}

/// Bounds on what input assembly counts for some draws.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Supplied {
    /// Vertices and primitives that every driver must count.
    pub floor: [u64; 2],
    /// Vertices and primitives that one driver may count and another not.
    pub slack: [u64; 2],
}

impl Supplied {
    /// What one direct draw of `count` vertices or indices supplies.
    pub fn draw(assembly: Assembly, indexed: bool, count: u32, instances: u32) -> Supplied {
        let count = u64::from(count);
        let (floor, slack) = match primitives(assembly, count) {
            // The indices are not read, so any of them may be a restart. Past one in two they would draw nothing.
            _ if indexed && assembly.restart != Some(false) => ([0, 0], [count.div_ceil(2); 2]),
            Some((vertices, primitives, left_over)) => ([vertices, primitives], [count - vertices, left_over.into()]),
            None => ([0, 0], [0, 0]),
        };
        let all = |one: [u64; 2]| one.map(|n| n * u64::from(instances));
        Supplied { floor: all(floor), slack: all(slack) }
    }

    /// Adds the draws of `other`.
    pub fn add(&mut self, other: Supplied) {
        for index in 0..2 {
            self.floor[index] = self.floor[index].saturating_add(other.floor[index]);
            self.slack[index] = self.slack[index].saturating_add(other.slack[index]);
        }
    }

    /// The same draws where they may be discarded, as under conditional rendering.
    pub fn optional(self) -> Supplied {
        Supplied { floor: [0, 0], ..self }
    }
}

/// The vertices of whole primitives, those primitives, and whether an incomplete one is left over.
///
/// Adjacent vertices belong to no primitive of their own, and drivers differ on counting them.
fn primitives(assembly: Assembly, count: u64) -> Option<(u64, u64, bool)> {
    use PrimitiveTopology as T;
    // Vertices that the first primitive takes, that each further one takes, and how many of each are not adjacent.
    let (first, step, own_first, own_step) = match assembly.topology? {
        T::POINT_LIST => (1, 1, 1, 1),
        T::LINE_LIST => (2, 2, 2, 2),
        T::LINE_STRIP => (2, 1, 2, 1),
        T::TRIANGLE_LIST => (3, 3, 3, 3),
        T::TRIANGLE_STRIP | T::TRIANGLE_FAN => (3, 1, 3, 1),
        T::LINE_LIST_WITH_ADJACENCY => (4, 4, 2, 2),
        T::LINE_STRIP_WITH_ADJACENCY => (4, 1, 2, 1),
        T::TRIANGLE_LIST_WITH_ADJACENCY => (6, 6, 3, 3),
        T::TRIANGLE_STRIP_WITH_ADJACENCY => (6, 2, 3, 1),
        T::PATCH_LIST => {
            let points = u64::from(assembly.patch.filter(|&points| points > 0)?);
            (points, points, points, points)
        }
        _ => return None,
    };
    Some(match count.checked_sub(first) {
        Some(rest) => (own_first + rest / step * own_step, 1 + rest / step, rest % step != 0),
        None => (0, 0, count > 0),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_primitives_are_a_floor() {
        use PrimitiveTopology as T;
        for (topology, count, floor, slack) in [
            (T::TRIANGLE_LIST, 6, [6, 2], [0, 0]),
            (T::TRIANGLE_LIST, 8, [6, 2], [2, 1]),
            (T::TRIANGLE_STRIP, 5, [5, 3], [0, 0]),
            (T::TRIANGLE_FAN, 2, [0, 0], [2, 1]),
            (T::TRIANGLE_LIST_WITH_ADJACENCY, 12, [6, 2], [6, 0]),
            (T::PATCH_LIST, 9, [8, 2], [1, 1]),
            (T::POINT_LIST, 0, [0, 0], [0, 0]),
        ] {
            let assembly = Assembly { topology: Some(topology), restart: Some(true), patch: Some(4) };
            assert_eq!(Supplied::draw(assembly, false, count, 1), Supplied { floor, slack }, "{count} vertices");
            assert_eq!(Supplied::draw(assembly, false, count, 3).floor, floor.map(|n| 3 * n));
            assert_eq!(Supplied::draw(assembly, true, count, 1).floor, [0, 0], "any index may be a restart");
        }
    }
}
