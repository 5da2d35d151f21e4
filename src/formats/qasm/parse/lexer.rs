//! Tokens. Keywords are plain words here, since OpenQASM 2 programs may use those of version 3 as names.

use logos::{Lexer, Logos};

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    #[regex(r"[A-Za-z_]|[^\x00-\x7f]", word)]
    Word,
    #[regex(r"[0-9][0-9_]*|0[xX][0-9a-fA-F_]+|0[oO][0-7_]+|0[bB][01_]+")]
    Integer,
    #[regex(r"([0-9][0-9_]*\.[0-9_]*|\.[0-9][0-9_]*)([eE][+-]?[0-9]+)?|[0-9][0-9_]*[eE][+-]?[0-9]+")]
    Real,
    #[regex(r"\$[0-9]+")]
    Physical,
    #[regex(r#""[^"\n]*"|'[^'\n]*'"#)]
    Quoted,
    #[regex(r"[\[\](){},;:@#~]|->|\+\+|&&|\|\||([-+*/%&|^<>=!]|\*\*|<<|>>)=?")]
    Symbol,
    #[regex(r"[ \t\r\n\f]+")]
    #[token("\u{a0}")]
    #[token("\u{feff}")]
    #[token("//", rest_of_line)]
    #[token("/*", block_comment)]
    Space,
    Invalid,
    End,
}

fn word(lexer: &mut Lexer<Kind>) -> bool {
    let continues = |c: char| c.is_alphanumeric() || c == '_';
    let starts = lexer.slice().chars().all(continues);
    if starts {
        lexer.bump(lexer.remainder().find(|c| !continues(c)).unwrap_or(lexer.remainder().len()));
    }
    starts
}

pub(super) fn rest_of_line(lexer: &mut Lexer<Kind>) {
    lexer.bump(lexer.remainder().find(['\n', '\r']).unwrap_or(lexer.remainder().len()));
}

fn block_comment(lexer: &mut Lexer<Kind>) -> bool {
    lexer.remainder().find("*/").map(|length| lexer.bump(length + 2)).is_some()
}

/// The next token that is not space or a comment.
pub(super) fn next_token(lexer: &mut Lexer<Kind>) -> Kind {
    lexer.find(|token| *token != Ok(Kind::Space)).map_or(Kind::End, |token| token.unwrap_or(Kind::Invalid))
}
