// Fails if API.md is not the package's public API, or if an export has no doc comment. `--write` refreshes the file.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import ts from 'typescript';

const root = fileURLToPath(new URL('..', import.meta.url));
const [packageFile, reportFile] = [join(root, 'package.json'), join(root, 'API.md')];
const HEADING = `# Public API

\`npm run api\` writes this file, and \`npm run lint\` fails while it is stale. Each \`chopchop…\` namespace lists what one
entry point exports. The other declarations are reachable through those.

`;

const { name, exports } = JSON.parse(readFileSync(packageFile, 'utf8'));
const entryPoints = Object.entries(exports)
  .filter(([, target]) => target.types)
  .map(([subpath, target]) => ({
    specifier: name + subpath.slice(1),
    namespace: (name + subpath.slice(1)).replace(/\W/g, '_'),
    module: target.types.replace('./dist/', './').replace(/\.d\.ts$/, '.js'),
  }));

/** Afresh, since an incremental build can order the members of a union differently. Returns one module with them all. */
function declare(folder) {
  const flags = ['--emitDeclarationOnly', '--noCheck', '--incremental', 'false', '--outDir', folder];
  const tsc = fileURLToPath(import.meta.resolve('typescript/bin/tsc'));
  execFileSync(process.execPath, [tsc, ...flags], { cwd: root, stdio: 'inherit' });
  const lines = entryPoints.map(
    ({ namespace, module }) => `import * as ${namespace} from '${module}';\nexport { ${namespace} };\n`,
  );
  writeFileSync(join(folder, 'all.d.ts'), lines.join(''));
  return join(folder, 'all.d.ts');
}

function configure(folder, entryFile) {
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2023',
    strict: true,
    skipLibCheck: true,
    types: ['node'],
  };
  const silent = { default: { logLevel: 'none' } };
  return ExtractorConfig.prepare({
    packageJsonFullPath: packageFile,
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: entryFile,
      compiler: { overrideTsconfig: { compilerOptions, files: [relative(root, entryFile)] } },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: folder,
        reportTempFolder: folder,
        includeForgottenExports: true,
      },
      newlineKind: 'lf',
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
}

function undocumentedIn(program, entryFile) {
  const checker = program.getTypeChecker();
  const declared = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const namespaces = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(entryFile)),
  );
  return entryPoints.flatMap(({ specifier, namespace }) =>
    checker
      .getExportsOfModule(declared(namespaces.find(({ name }) => name === namespace)))
      .filter((symbol) => declared(symbol).getDocumentationComment(checker).length === 0)
      .map(({ name }) => `${name} of ${specifier} has no doc comment.`),
  );
}

function extract(folder) {
  const entryFile = declare(folder);
  const config = configure(folder, entryFile);
  const compilerState = CompilerState.create(config);
  const messageCallback = (message) => (message.handled = message.logLevel !== 'error');
  if (!Extractor.invoke(config, { compilerState, localBuild: true, messageCallback }).succeeded)
    throw new Error('API Extractor failed; its own message is above.');
  const text = readFileSync(join(folder, `${name}.api.md`), 'utf8');
  // Its notes on comments would make the report change where the API has not.
  const declarations = text
    .slice(text.indexOf('```ts'))
    .replace(/^ *\/\/ (@public|\(undocumented\)|\(No @package).*\n/gm, '');
  return { report: HEADING + declarations, problems: undocumentedIn(compilerState.program, entryFile) };
}

// Within the project, so that the declarations find its dependencies.
mkdirSync(join(root, 'build'), { recursive: true });
const folder = mkdtempSync(join(root, 'build', 'api-'));
try {
  const { report, problems } = extract(folder);
  if (process.argv.includes('--write')) writeFileSync(reportFile, report);
  else if (!existsSync(reportFile) || readFileSync(reportFile, 'utf8') !== report)
    problems.push('API.md is stale. Run `npm run api`, and review what changes.');
  for (const problem of problems) console.error(problem);
  process.exitCode = problems.length > 0 ? 1 : 0;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
