/** RFC 4180, with a byte-order mark where a spreadsheet needs one to read it as UTF-8. */
export function toCsv(rows: readonly (readonly string[])[]): string {
  const text = rows.map((row) => `${row.map(toCell).join(',')}\r\n`).join('');
  return /\P{ASCII}/u.test(text) ? `\uFEFF${text}` : text;
}

function toCell(value: string): string {
  // A spreadsheet would run these as a formula. A leading apostrophe keeps them text.
  const isFormula = /^\s*[=+\-@＝＋－＠]|^[\t\r\n]/.test(value) && !/^-\d+(\.\d+)?$/.test(value);
  const text = isFormula ? `'${value}` : value;
  // Some locales split on a semicolon or a tab, which would start a new cell in the middle of a value.
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
