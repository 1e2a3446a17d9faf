// Runs the demo and draws what it printed as docs/demo.svg: npm run picture
// Usage: node scripts/demo-picture.mjs [COMPILED FOLDER]
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const inCheckout = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));
const [build = inCheckout('dist')] = process.argv.slice(2);

const COLUMNS = 80;
const [CELL_WIDTH, LINE_HEIGHT, MARGIN] = [8.4, 20, 20];
const COLOURS = { background: '#16181d', text: '#dde1e8', dim: '#8d96a5', accent: '#7fd49b' };

const printed = execFileSync(process.execPath, [join(build, 'cli', 'main.js'), 'demo'], {
  encoding: 'utf8',
  stdio: ['ignore', 'pipe', 'inherit'],
});
const lines = ['$ npm run demo', '', ...printed.trimEnd().split('\n')];

function colourOf(line, column) {
  if (/^(Step | +> )/.test(line)) return COLOURS.dim;
  return column === 0 && /^(\$ |Next:|[a-z]+ {2})/.test(line) ? COLOURS.accent : COLOURS.text;
}

/** Each word is placed by its column, so the table lines up in any monospace font. */
function draw(line, row) {
  return [...line.matchAll(/\S+/g)]
    .map(({ 0: word, index }) => {
      const text = word.replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`);
      const [x, y] = [(MARGIN + index * CELL_WIDTH).toFixed(1), MARGIN + (row + 0.7) * LINE_HEIGHT];
      return `<text x="${x}" y="${y}" fill="${colourOf(line, index)}">${text}</text>`;
    })
    .join('');
}

const [width, height] = [COLUMNS * CELL_WIDTH + 2 * MARGIN, lines.length * LINE_HEIGHT + 2 * MARGIN];
writeFileSync(
  inCheckout('docs/demo.svg'),
  `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}">
<title>The output of pg-rehash demo</title>
<rect width="${width}" height="${height}" rx="8" fill="${COLOURS.background}"/>
<g font-family="'DejaVu Sans Mono', Menlo, Consolas, monospace" font-size="14">
${lines.map(draw).filter(Boolean).join('\n')}
</g>
</svg>
`,
);
