// Compiles a source file with all its mutants in it. Each is behind a switch, `isMutant(id)`, so one process
// can try them all without loading anything again.
import ts from 'typescript';

const { SyntaxKind: Kind } = ts;

const BOUNDARIES = { '<': '<=', '<=': '<', '>': '>=', '>=': '>' };
const COMPARISONS = ['===', '!==', ...Object.keys(BOUNDARIES)];
/** The callback of each of these returns a condition. */
const TAKES_PREDICATE = /\b(every|some|filter|find\w*|passes|remembering)$/;
/** What an actor logs, counts or traces decides nothing. */
const OBSERVES = /^self\.(log|metrics|step)\b/;

const operatorOf = (node) => (ts.isBinaryExpression(node) ? node.operatorToken.getText() : undefined);
const isLogical = (node) => ['&&', '||'].includes(operatorOf(node));
const isNegation = (node) => ts.isPrefixUnaryExpression(node) && node.operator === Kind.ExclamationToken;
const outermost = (node) => (ts.isParenthesizedExpression(node.parent) ? outermost(node.parent) : node);

/** The same text however it is wrapped. */
const textOf = (node) =>
  node
    .getText()
    .replace(/\s+/g, ' ')
    .replace(/([([]) | (?=\.\w)/g, '$1')
    .replace(/,? ([)\]])|,( })/g, '$1$2');

function returnsCondition(callback) {
  if (callback.type?.kind === Kind.BooleanKeyword) return true;
  return ts.isCallExpression(callback.parent) && TAKES_PREDICATE.test(callback.parent.expression.getText());
}

/** The constants to put in place of a node: none unless it is a condition. */
function forcedValues(node) {
  if (ts.isParenthesizedExpression(node) || !ts.isExpression(node)) return [];
  const whole = outermost(node);
  const { parent } = whole;
  if (isLogical(parent)) {
    // The other value of an operand is the same mutant as that value of the whole.
    const neutral = operatorOf(parent) === '&&';
    if (forcedValues(parent).length > 0 || isLogical(outermost(parent).parent)) return [neutral];
    return whole === parent.left ? [true, false] : [];
  }
  if (isNegation(parent)) return [];
  const isTested =
    parent.condition === whole ||
    ((ts.isIfStatement(parent) || ts.isWhileStatement(parent) || ts.isDoStatement(parent)) &&
      parent.expression === whole);
  const isReturned =
    (ts.isReturnStatement(parent) && returnsCondition(ts.findAncestor(parent, ts.isFunctionLike))) ||
    (ts.isArrowFunction(parent) && parent.body === whole && returnsCondition(parent));
  if (!isTested && !isReturned && !isBoolean(node)) return [];
  return [true, false].filter((value) => `${value}` !== node.getText());
}

function isBoolean(node) {
  if (ts.isParenthesizedExpression(node)) return isBoolean(node.expression);
  if (isLogical(node)) return isBoolean(node.left) || isBoolean(node.right);
  return isNegation(node) || COMPARISONS.includes(operatorOf(node));
}

/** Each is the text that changes, how, and the code to run instead, made with `render` from the node's parts. */
function* mutationsOf(node, imported) {
  for (const value of forcedValues(node)) yield [textOf(node), `${value}`, () => `${value}`];

  const operator = operatorOf(node);
  if (operator in BOUNDARIES) {
    const moved = BOUNDARIES[operator];
    yield [textOf(node), moved, (render) => `${render(node.left)} ${moved} ${render(node.right)}`];
  }
  if (ts.isAssignmentExpression(node) && !ts.isForStatement(node.parent)) {
    yield [textOf(node), 'removed', (render) => render(node.right)];
  }
  const step = { [Kind.PlusPlusToken]: '+ 1', [Kind.MinusMinusToken]: '- 1' }[node.operator];
  if (step && !ts.isForStatement(node.parent)) {
    const suffix = ts.isPrefixUnaryExpression(node) ? step : '';
    yield [textOf(node), 'removed', (render) => `${render(node.operand)} ${suffix}`];
  }
  if (ts.isCallExpression(node) && ts.isExpressionStatement(node.parent)) {
    const callee = textOf(node.expression);
    const mayWrite = ts.isIdentifier(node.expression) ? imported.has(callee) : !callee.startsWith('self.');
    const first = node.arguments.find(Boolean);
    const hint = first && !ts.isFunctionLike(first) ? textOf(first) : '';
    if (mayWrite) yield [`${callee}(${hint})`, 'removed', () => 'undefined'];
  }
  const { parent } = node;
  if (
    ts.isCallExpression(parent) &&
    parent.arguments[0] === node &&
    textOf(parent.expression) === 'self.when'
  ) {
    yield [textOf(node), 'not awaited', () => `(${node.getText()}, Promise.resolve())`];
  }
}

/** The name of a function, a method, or a function that is a property's value. */
function nameOf(node) {
  if (ts.isConstructorDeclaration(node)) return 'constructor';
  if (!ts.isFunctionLike(node)) return undefined;
  const isProperty = ts.isPropertyAssignment(node.parent) || ts.isPropertyDeclaration(node.parent);
  return (node.name ?? (isProperty ? node.parent.name : undefined))?.text;
}

/** `only`, if given, names the functions to mutate. A function inside one needs naming too. */
export function instrument(file, source, only) {
  const tree = ts.createSourceFile(file, source, ts.ScriptTarget.Latest, true);
  const imported = new Set(
    tree.statements.flatMap((one) => one.importClause?.namedBindings?.elements ?? []).map(textOf),
  );
  const mutants = [];
  const switches = new Map();
  const seen = new Map();

  (function collect(node, within) {
    if (ts.isTypeNode(node) || (ts.isCallExpression(node) && OBSERVES.test(node.getText()))) return;
    const isWanted = within && (only?.includes(within) ?? true);
    for (const [text, change, code] of isWanted ? mutationsOf(node, imported) : []) {
      const plain = `${within}: ${text} -> ${change}`;
      seen.set(plain, (seen.get(plain) ?? 0) + 1);
      const name = seen.get(plain) > 1 ? `${plain} (${seen.get(plain)})` : plain;
      const id = `${file} ${name}`;
      const line = tree.getLineAndCharacterOfPosition(node.getStart()).line + 1;
      mutants.push({ id, file, name, within, line });
      switches.set(node, [...(switches.get(node) ?? []), { id, code }]);
    }
    ts.forEachChild(node, (child) => collect(child, nameOf(node) ?? within));
  })(tree);

  const missing = only?.filter((name) => !mutants.some(({ within }) => within === name)) ?? [];
  if (missing.length > 0) throw new Error(`${file} has nothing to mutate in ${missing.join(', ')}.`);

  function render(node) {
    let [text, position] = ['', node.getStart()];
    ts.forEachChild(node, (child) => {
      text += source.slice(position, child.getStart()) + render(child);
      position = child.end;
    });
    text += source.slice(position, node.end);
    for (const { id, code } of switches.get(node) ?? [])
      text = `(isMutant(${JSON.stringify(id)}) ? (${code(render)}) : (${text}))`;
    return text;
  }

  const compilerOptions = { target: 'ES2023', module: 'ESNext', verbatimModuleSyntax: true };
  return { mutants, code: ts.transpileModule(render(tree), { compilerOptions }).outputText };
}
