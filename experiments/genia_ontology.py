"""The GENIA Project's tree of term categories.

The corpus does not come with it. This is a reconstruction from the project's published figure; it
has the 48 nodes, the 36 leaves and the largest distance of 10 that Higashiyama et al. report.
"""

from jstruct import Hierarchy

_CHILDREN = {
    "ROOT": ["source", "substance", "other_name"],
    "source": ["natural", "artificial"],
    "natural": ["organism", "body_part", "tissue", "cell_type", "cell_component"],
    "organism": ["multi_cell", "mono_cell", "virus"],
    "artificial": ["cell_line", "other_artificial_source"],
    "substance": ["compound", "atom"],
    "compound": ["organic", "inorganic"],
    "organic": ["amino_acid", "nucleic_acid", "lipid", "carbohydrate", "other_organic_compound"],
    "amino_acid": ["protein", "peptide", "amino_acid_monomer"],
    "protein": [
        "protein_family_or_group",
        "protein_complex",
        "protein_molecule",
        "protein_subunit",
        "protein_substructure",
        "protein_domain_or_region",
        "protein_N/A",
    ],
    "nucleic_acid": ["DNA", "RNA", "polynucleotide", "nucleotide"],
    "DNA": [
        "DNA_family_or_group",
        "DNA_molecule",
        "DNA_substructure",
        "DNA_domain_or_region",
        "DNA_N/A",
    ],
    "RNA": [
        "RNA_family_or_group",
        "RNA_molecule",
        "RNA_substructure",
        "RNA_domain_or_region",
        "RNA_N/A",
    ],
}

TREE = Hierarchy({child: parent for parent, children in _CHILDREN.items() for child in children})
