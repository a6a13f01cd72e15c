import js from '@eslint/js';
import ts from 'typescript-eslint';

// Imports run one way: a folder may import only the folders listed for it.
const base = ['protocol', 'transport', 'storage', 'actors'];
const backends = ['ordering-bftsmart', 'ordering-bullshark', 'ordering-hotstuff'];
const library = [...base, ...backends, 'apps', 'nodes'];
const mayImport = {
  protocol: [],
  transport: ['protocol'],
  storage: ['protocol'],
  actors: base,
  ...Object.fromEntries(backends.map((folder) => [folder, base])),
  apps: base,
  nodes: library,
  browser: [...base, 'nodes'],
  testing: library,
  bench: [...library, 'testing'],
  cli: [...library, 'testing', 'bench'],
};

const forbid = (folder, extra = []) => {
  const others = Object.keys(mayImport).filter((f) => f !== folder && !mayImport[folder].includes(f));
  const upward = { regex: `^(\\.\\./)+(${[...others, 'test'].join('|')})/`, message: 'Imports run one way.' };
  return { 'no-restricted-imports': ['error', { patterns: [upward, ...extra] }] };
};
const chopChopRoles = {
  regex: '^\\.\\./(.*/)?(client|broker|server|directory)/|/protocol/(batch|entry|receipt|sign-up|wire)',
  message: 'An ordering backend knows nothing of batches or clients.',
};

export default ts.config(
  { ignores: ['dist', 'build'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ['**/*.js'],
    languageOptions: { globals: { URL: 'readonly', console: 'readonly', process: 'readonly' } },
  },
  {
    files: ['**/*.ts'],
    ignores: ['test/**'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/consistent-type-imports': 'error',
      eqeqeq: 'error',
    },
  },
  Object.keys(mayImport).map((folder) => ({ files: [`${folder}/**/*.ts`], rules: forbid(folder) })),
  backends.map((folder) => ({
    files: [`${folder}/**/*.ts`],
    rules: forbid(folder, [chopChopRoles]),
  })),
  { files: ['actors/ordering/**/*.ts'], rules: forbid('actors', [chopChopRoles]) },
);
