/** HTML in which all is text unless it is written in a template here, so that no caller can forget to escape. */
export class Markup {
  constructor(readonly source: string) {}
}

type Part = Markup | string | number | undefined | readonly Part[];

function sourceOf(part: Part): string {
  if (part instanceof Markup) return part.source;
  if (Array.isArray(part)) return part.map(sourceOf).join('');
  return `${part ?? ''}`.replace(/[&<>"'\0]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** A template's tag. Attributes must be in quotes. */
export function markup(literals: TemplateStringsArray, ...parts: readonly Part[]): Markup {
  return new Markup(literals.map((literal, i) => literal + sourceOf(parts[i])).join(''));
}
