import type { Plan } from './wiring.js';

/**
 * A wiring as a Mermaid flowchart, with the types of message on its arrows. Actors are boxes. A port is round, its
 * arrows are dotted, and it is drawn beside each actor that it serves.
 */
export function wiringDiagram({ plan }: { readonly plan: Plan<never> }): string {
  const names = [...plan.actors.keys(), ...plan.ports];
  // Numbers, since Mermaid reserves words such as `end`.
  const id = (name: string): string => `n${names.indexOf(name)}`;
  const node = (name: string, other: string): string =>
    plan.ports.includes(name) ? `${id(name)}${id(other)}([${name}])` : `${id(name)}[${name}]`;
  const arrows = new Map<string, { from: string; to: string; types: string[] }>();
  for (const { from, type, to } of plan.edges) {
    const key = `${from} ${to}`;
    arrows.set(key, { from, to, types: [...(arrows.get(key)?.types ?? []), type] });
  }
  const lines = Array.from(arrows.values(), ({ from, to, types }) => {
    const arrow = plan.ports.includes(from) || plan.ports.includes(to) ? '-.->' : '-->';
    return `${node(from, to)} ${arrow}|"${types.join(', ').replaceAll('"', '#quot;')}"| ${node(to, from)}`;
  });
  return ['flowchart TB', ...lines.map((line) => `  ${line}`)].join('\n');
}
