// Redraws the diagrams of docs/architecture.md from the wirings in the build.
import { readFileSync, writeFileSync } from 'node:fs';
import { brokerWiring, clientWiring, serverWiring, wiringDiagram } from '../dist/actors/index.js';

const page = new URL('../docs/architecture.md', import.meta.url);
let text = readFileSync(page, 'utf8');
for (const [role, wiring] of Object.entries({
  client: clientWiring,
  broker: brokerWiring,
  server: serverWiring,
})) {
  const diagram = new RegExp(`(?<=^### A ${role}\n[^]*?\`\`\`mermaid\n)[^\`]*(?=\n\`\`\`)`, 'm');
  text = text.replace(diagram, () => wiringDiagram(wiring));
}
writeFileSync(page, text);
