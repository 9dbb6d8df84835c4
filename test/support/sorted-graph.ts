const arrows = (edges) => edges.map((edge) => edge.join(">")).sort();

/** A graph view in one order, so that two can be compared. */
export const sortedGraph = ({ coordinates }) =>
  coordinates
    .map(({ resource, privilege, purpose, edges, closure, reachable }) => ({
      key: JSON.stringify([resource, privilege, purpose]),
      edges: arrows(edges),
      closure: arrows(closure),
      reachable: reachable.toSorted(),
    }))
    .sort((a, b) => (a.key < b.key ? -1 : 1));
