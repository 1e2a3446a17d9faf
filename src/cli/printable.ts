/** Names and keys come from the database. Control and direction characters in them must not reach a terminal raw. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, escapeCharacter);
}

/** The same, as JSON that parses to the same value. */
export function printableJson(value: object): string {
  return printable(JSON.stringify(value));
}

function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
