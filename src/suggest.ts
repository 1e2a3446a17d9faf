/** ` Did you mean "x"?` for the candidate nearest to a mistyped name, or nothing when none is near. */
export function didYouMean(typed: string, candidates: readonly string[]): string {
  const wanted = typed.toLowerCase().slice(0, 100);
  const [nearest] = candidates
    .map((name) => ({ name, distance: distanceBetween(wanted, name.toLowerCase()) }))
    .filter(({ distance }) => distance <= Math.max(2, wanted.length / 3))
    .sort((a, b) => a.distance - b.distance);
  return nearest ? ` Did you mean "${nearest.name}"?` : '';
}

function distanceBetween(a: string, b: string): number {
  const edits = countEdits(a, b);
  // "password" for "password_enc" is many edits away, and still the likely meaning.
  const contained = Math.min(a.length, b.length) >= 3 && (a.includes(b) || b.includes(a));
  return contained ? Math.min(edits, 2 - 1 / edits) : edits;
}

function countEdits(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (above[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      row.push(Math.min(replace, (above[j + 1] ?? 0) + 1, (row[j] ?? 0) + 1));
    }
    above = row;
  }
  return above[b.length] ?? 0;
}
