import { printParseErrorCode, visit } from 'jsonc-parser';
import { RehashError } from '../../errors.js';
import { readTextFile } from './text-file.js';

/** Far deeper than any file of the tool, and far from the end of the parser's stack. */
const MAX_DEPTH = 32;

const SYNTAX_ERRORS: Partial<Record<ReturnType<typeof printParseErrorCode>, string>> = {
  InvalidSymbol: 'names and text need straight double quotes (")',
  InvalidNumberFormat: 'the number is malformed',
  UnexpectedEndOfNumber: 'the number is malformed',
  PropertyNameExpected: 'a name in double quotes is missing',
  ValueExpected: 'a value is missing',
  ColonExpected: 'a colon is missing',
  CommaExpected: 'a comma is missing',
  CloseBraceExpected: 'a closing } is missing',
  CloseBracketExpected: 'a closing ] is missing',
  EndOfFileExpected: 'there is more after the end of the JSON',
  UnexpectedEndOfComment: 'the comment is never closed',
  UnexpectedEndOfString: 'the closing quote is missing',
  InvalidUnicode: '\\u needs four hex digits',
  InvalidEscapeCharacter: 'a backslash in text must be doubled',
  InvalidCharacter: 'a tab or other control character in text must be escaped',
};

/**
 * Read JSON that may have comments and trailing commas. An error gives the place and quotes nothing from the file,
 * which may hold passwords.
 */
export async function readJsonFile(path: string, what: string): Promise<unknown> {
  const text = await readTextFile(path, what);
  const name = `${what} ${JSON.stringify(path)}`;
  if (text.trim() === '') throw new RehashError('BAD_FILE', `The ${name} is empty.`, 'Is it the right file?');
  return parse(text, (problem, line, column) => {
    throw new RehashError(
      'BAD_FILE',
      `The ${name} has a mistake at line ${line + 1}, column ${column + 1}: ${problem}.`,
      'Correct it there. The file is JSON, and may have comments and trailing commas.',
    );
  });
}

type Refuse = (problem: string, line: number, column: number) => never;

function parse(text: string, refuse: Refuse): unknown {
  // An object is collected in a Map, so that a name like "__proto__" stays an ordinary name.
  const top = { members: new Map<string | number, unknown>(), name: undefined as string | undefined };
  const parents: (typeof top)[] = [];
  let current = top;
  const add = (value: unknown) => void current.members.set(current.name ?? current.members.size, value);
  const open = (_offset: number, _length: number, line: number, column: number) => {
    if (parents.push(current) > MAX_DEPTH) refuse(`it is nested more than ${MAX_DEPTH} deep`, line, column);
    current = { members: new Map(), name: undefined };
  };
  const close = (value: unknown) => {
    current = parents.pop() ?? top;
    add(value);
  };
  visit(
    text,
    {
      onObjectBegin: open,
      onArrayBegin: open,
      onObjectEnd: () => close(Object.fromEntries(current.members)),
      onArrayEnd: () => close([...current.members.values()]),
      onObjectProperty(name, _offset, _length, line, column) {
        if (current.members.has(name)) refuse('this name is given twice', line, column);
        current.name = name;
      },
      onLiteralValue(value, _offset, _length, line, column) {
        // Rounded, a bigint id would name another row.
        if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
          refuse('a number this large must be in double quotes', line, column);
        }
        add(value);
      },
      onError: (code, _offset, _length, line, column) =>
        refuse(SYNTAX_ERRORS[printParseErrorCode(code)] ?? 'this is not JSON', line, column),
    },
    { allowTrailingComma: true },
  );
  return top.members.get(0);
}
